// Serves a raw REPL for MicroPython's WebAssembly build, whose own cannot do raw-paste mode.
// Usage: node wasm_repl.mjs WASM_FILE LISTENING_FD
import { createServer } from "node:net";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";

const [url, fd] = process.argv.slice(2);
const { loadMicroPython } = await import(pathToFileURL(join(dirname(url), "micropython.mjs")));
const WINDOW = 0x4141;

let printed = [];
const stdout = (bytes) => printed.push(...bytes);
const python = await loadMicroPython({ url, stdout, linebuffer: false, heapsize: 16 << 20 });

function run(source) {
  let traceback = "";
  try {
    python.runPython(source);
  } catch (error) {
    traceback = error.message;
  }
  const output = Buffer.from(printed).toString();
  printed = [];
  return `\x04${output}\x04${traceback}\x04>`;
}

createServer({ noDelay: true }, (host) => {
  let source = "";
  host.on("error", () => {});
  host.on("data", (bytes) => {
    for (const character of bytes.toString("latin1")) {
      if (character === "\x01") {
        host.write(source === "\x05A" ? "R\x01AA" : "raw REPL; CTRL-B to exit\r\n>");
        source = "";
      } else if (character === "\x04") {
        host.write(run(source));
        source = "";
      } else if ((source += character).length % WINDOW === 0) {
        host.write("\x01");
      }
    }
  });
}).listen({ fd: Number(fd) });
