import type { BackupResponse } from "../../wire/proto.generated.js";
import type { Call } from "./route.js";

/** The snapshot that `first` began, read on only as fast as the client takes it. */
export function backupReply(first: BackupResponse, { caller, exchange }: Call<unknown>): Response {
  void exchange.ended.then(() => caller.backup.close());
  const { totalBytes } = first;
  let offset = 0;
  const pull = async (controller: ReadableStreamDefaultController): Promise<void> => {
    const next = offset === 0 ? first : await caller.admin("Backup", { offset }).catch(() => undefined);
    if (next) {
      offset += next.chunk.length;
      exchange.host.replying(next.chunk.length);
      controller.enqueue(next.chunk);
    }
    // The status has gone out, so a body short of its length is the only way left to tell of a failure.
    else exchange.incoming.socket.destroy();
    if (!next || offset >= totalBytes) controller.close();
  };
  return exchange.reply(200, new ReadableStream({ pull }, { highWaterMark: 0 }), {
    "Content-Type": "application/octet-stream",
    "Content-Length": String(totalBytes),
    "Content-Disposition": 'attachment; filename="fila.db"',
  });
}
