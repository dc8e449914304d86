import { api } from "../../data/api.js";
import { isDeadLetterQueue } from "../../data/traffic.js";
import { counted } from "../../format.js";
import { ask } from "../../parts/dialog.js";

export function askToPurge(queue: string, key?: string): void {
  const [action, done, noun] = isDeadLetterQueue(queue)
    ? ["Delete", "Deleted", "dead letter"]
    : ["Purge", "Purged", "message"];
  ask({
    title: `${action} all ${noun}s ${key === undefined ? "" : `of ${key} `}in ${queue}?`,
    text: "This cannot be undone. Only those that a consumer holds now will stay.",
    action,
    destructive: true,
    run: async () => `${done} ${counted((await api.purge(queue, key)).purged, noun)}`,
  });
}
