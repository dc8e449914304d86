/** The `fila` command. Each group adds itself, and imports anything heavy only when it runs. */
import { Option } from "commander";
import { registerHookCommands } from "./hook.js";
import { createProgram, runProgram } from "./program.js";

const program = createProgram("fila")
  .description("Run and operate Fila, a message broker that shares each queue fairly between tenants.")
  .addOption(new Option("--addr <host:port>", "the broker (default: 127.0.0.1:5555)").env("FILA_ADDR"))
  .option("--json", "print JSON");

registerHookCommands(program);

await runProgram(program);
