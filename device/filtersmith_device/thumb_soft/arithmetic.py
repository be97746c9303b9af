"""The rows that do arithmetic, and IEEE binary32 addition, rounding to nearest even."""

# ruff: noqa: F821
# mypy: disable-error-code="name-defined,untyped-decorator"


@micropython.asm_thumb
def rows() -> None:
    # if ADD
    label(do_add)
    ldrh(r5, [r7, 2])
    data(2, 0x5975)  # ldr r5, [r6, r5]
    ldrh(r0, [r7, 4])
    data(2, 0x5830)  # ldr r0, [r6, r0]
    bl(add)
    b(store_3)
    # end

    # if SUB
    label(do_sub)
    ldrh(r5, [r7, 2])
    data(2, 0x5975)  # ldr r5, [r6, r5]
    ldrh(r0, [r7, 4])
    data(2, 0x5830)  # ldr r0, [r6, r0]
    bl(subtract)
    b(store_3)
    # end

    # if MUL
    label(do_mul)
    ldrh(r0, [r7, 2])
    data(2, 0x5830)  # ldr r0, [r6, r0]
    ldrh(r1, [r7, 4])
    data(2, 0x5871)  # ldr r1, [r6, r1]
    bl(multiply)
    mov(r5, r0)
    b(store_3)
    # end

    # if DIV
    label(do_div)
    ldrh(r0, [r7, 2])
    data(2, 0x5830)  # ldr r0, [r6, r0]
    ldrh(r1, [r7, 4])
    data(2, 0x5871)  # ldr r1, [r6, r1]
    bl(divide)
    mov(r5, r0)
    b(store_3)
    # end

    # if SQRT
    label(do_sqrt)
    ldrh(r0, [r7, 2])
    data(2, 0x5830)  # ldr r0, [r6, r0]
    bl(root)
    mov(r5, r0)
    b(store_3)
    # end

    # if MUL_ADD
    label(do_mul_add)
    ldrh(r5, [r7, 2])
    data(2, 0x5975)  # ldr r5, [r6, r5]
    ldrb(r0, [r7, 1])
    lsl(r0, r0, 2)
    add(r0, r0, r7)
    mov(r12, r0)
    label(mul_add_next)
    ldrh(r0, [r7, 4])
    data(2, 0x5830)  # ldr r0, [r6, r0]
    ldrh(r1, [r7, 6])
    data(2, 0x5871)  # ldr r1, [r6, r1]
    bl(multiply)
    bl(add)
    add(r7, 4)
    data(2, 0x4567)  # cmp r7, r12
    bne(mul_add_next)
    sub(r7, 2)
    b(store_3)
    # end

    # if MUL_SUB
    label(do_mul_sub)
    ldrh(r5, [r7, 2])
    data(2, 0x5975)  # ldr r5, [r6, r5]
    ldrb(r0, [r7, 1])
    lsl(r0, r0, 2)
    add(r0, r0, r7)
    mov(r12, r0)
    label(mul_sub_next)
    ldrh(r0, [r7, 4])
    data(2, 0x5830)  # ldr r0, [r6, r0]
    ldrh(r1, [r7, 6])
    data(2, 0x5871)  # ldr r1, [r6, r1]
    bl(multiply)
    bl(subtract)
    add(r7, 4)
    data(2, 0x4567)  # cmp r7, r12
    bne(mul_sub_next)
    sub(r7, 2)
    b(store_3)
    # end

    # if NEG
    label(do_neg)
    ldrh(r5, [r7, 2])
    data(2, 0x5975)  # ldr r5, [r6, r5]
    mov(r0, r8)
    lsl(r0, r0, 8)
    eor(r5, r0)
    b(store_3)
    # end

    # if ABS
    label(do_abs)
    ldrh(r5, [r7, 2])
    data(2, 0x5975)  # ldr r5, [r6, r5]
    lsl(r5, r5, 1)
    lsr(r5, r5, 1)
    b(store_3)
    # end

    # if TRUNC
    label(do_trunc)
    ldrh(r1, [r7, 2])
    data(2, 0x5871)  # ldr r1, [r6, r1]
    mov(r5, 0)
    lsl(r0, r1, 1)
    lsr(r0, r0, 24)
    cmp(r0, 127)
    bcc(trunc_done)
    mov(r5, r1)
    mov(r1, 150)
    sub(r1, r1, r0)
    bmi(trunc_done)
    lsr(r5, r1)
    lsl(r5, r1)
    label(trunc_done)
    b(store_3)
    # end


@micropython.asm_thumb
def add() -> None:
    # if ADD SUB MUL_ADD MUL_SUB
    # r5 = r5 - r0, or r5 + r0.
    #   r5  the larger operand, then its sign and exponent alone    r2  its exponent
    #   r3  its fraction    r4:r1  the other's significand, aligned; r1 is the part to round away
    label(subtract)
    mov(r1, r8)
    lsl(r1, r1, 8)
    eor(r0, r1)
    label(add)
    lsl(r2, r5, 1)
    lsl(r3, r0, 1)
    cmp(r2, r3)
    bcs(add_ordered)
    mov(r1, r5)
    mov(r5, r0)
    mov(r0, r1)
    mov(r3, r2)
    lsl(r2, r5, 1)
    label(add_ordered)
    lsr(r2, r2, 24)
    cmp(r2, 255)
    beq(add_not_finite)
    lsl(r4, r0, 9)
    lsr(r4, r4, 9)
    lsr(r3, r3, 24)
    beq(add_tiny)
    data(2, 0x4444)  # add r4, r8
    label(add_align)
    sub(r3, r2, r3)
    cmp(r3, 25)
    bhi(add_done)
    mov(r1, r4)
    ror(r1, r3)
    lsr(r4, r3)
    eor(r1, r4)
    lsl(r3, r5, 9)
    lsr(r3, r3, 9)
    sub(r5, r5, r3)
    eor(r0, r5)
    bmi(add_opposite)
    add(r3, r3, r4)
    data(2, 0x4543)  # cmp r3, r8
    bcs(add_carried)
    label(add_round)
    lsl(r1, r1, 1)  # carry: half a unit or more; zero: nothing below that
    beq(add_exact_or_tie)
    adc(r5, r3)
    label(add_done)
    bx(lr)
    label(add_carried)
    cmp(r2, 254)
    beq(add_overflow)
    data(2, 0x4443)  # add r3, r8
    cmp(r1, 0)
    beq(add_halve)
    lsr(r3, r3, 1)
    adc(r5, r3)
    bx(lr)
    label(add_halve)
    lsr(r3, r3, 1)
    label(add_exact_or_tie)
    bcs(add_tie)
    add(r5, r5, r3)
    bx(lr)
    label(add_tie)
    adc(r5, r3)
    lsr(r5, r5, 1)
    lsl(r5, r5, 1)
    bx(lr)
    label(add_overflow)
    data(2, 0x4445)  # add r5, r8
    bx(lr)
    label(add_opposite)
    neg(r1, r1)
    sbc(r3, r4)
    bcs(add_round)
    mov(r4, r8)
    add(r3, r3, r4)
    bne(add_normalise)
    cmp(r1, 0)
    beq(add_zero)
    label(add_normalise)
    sub(r5, r5, r4)
    sub(r2, 1)
    beq(add_round)  # a subnormal
    add(r1, r1, r1)
    adc(r3, r3)
    cmp(r3, r4)
    bcc(add_normalise)
    sub(r3, r3, r4)
    b(add_round)
    label(add_tiny)  # the smaller is zero or subnormal
    cmp(r2, 0)
    beq(add_both_tiny)
    mov(r3, 1)
    cmp(r4, 0)
    bne(add_align)
    bx(lr)
    label(add_both_tiny)
    eor(r0, r5)
    bmi(add_tiny_opposite)
    add(r5, r5, r4)
    bx(lr)
    label(add_tiny_opposite)
    sub(r5, r5, r4)
    lsl(r0, r5, 1)
    bne(add_done)
    label(add_zero)
    mov(r5, 0)
    bx(lr)
    label(add_not_finite)  # the larger is the answer, unless this is inf - inf
    eor(r0, r5)
    lsl(r0, r0, 1)
    bne(add_done)
    bcc(add_done)
    asr(r0, r5, 1)
    orr(r5, r0)
    bx(lr)
    # end
