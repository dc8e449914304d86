/** The `fila-server` command: `fila serve` under the name that deployments start. */
import { createProgram, runProgram } from "./program.js";
import { makeServeCommand } from "./serve.js";

await runProgram(makeServeCommand(createProgram("fila-server")));
