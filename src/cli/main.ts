/** The `fila` command. Each group adds itself, and imports anything heavy only when it runs. */
import { addAuthCommands } from "./auth.js";
import { addBackupCommand } from "./backup.js";
import { addClusterCommands } from "./cluster.js";
import { addConfigCommands } from "./config.js";
import { addConnectionFlags } from "./connection.js";
import { addConsumeCommand } from "./consume.js";
import { addDoctorCommand } from "./doctor.js";
import { addEnqueueCommand } from "./enqueue.js";
import { addHealthCommand } from "./health.js";
import { registerHookCommands } from "./hook.js";
import { addKeyCommands } from "./key.js";
import { addMessageCommands } from "./message.js";
import { addMigrateCommand } from "./migrate.js";
import { createProgram, runProgram } from "./program.js";
import { addPushCommand } from "./push.js";
import { addQueueCommands } from "./queue.js";
import { addRedriveCommand } from "./redrive.js";
import { makeServeCommand } from "./serve.js";
import { addThrottleCommands } from "./throttle.js";
import { addTopCommand } from "./top.js";
import { addTopicCommands } from "./topic.js";

const program = createProgram("fila")
  .description("Run and operate Fila, a message broker that shares each queue fairly between tenants.")
  .option("--json", "print JSON");
addConnectionFlags(program);

makeServeCommand(program.command("serve"));
addQueueCommands(program);
addTopCommand(program);
addEnqueueCommand(program);
addConsumeCommand(program);
addPushCommand(program);
addTopicCommands(program);
addMessageCommands(program);
addRedriveCommand(program);
addKeyCommands(program);
addThrottleCommands(program);
addConfigCommands(program);
registerHookCommands(program);
addAuthCommands(program);
addClusterCommands(program);
addBackupCommand(program);
addMigrateCommand(program);
addDoctorCommand(program);
addHealthCommand(program);

await runProgram(program);
