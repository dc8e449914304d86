import { api } from "../../data/api.js";
import { counted } from "../../format.js";
import { ask } from "../../parts/dialog.js";

export function askToPurge(queue: string, key?: string): void {
  ask({
    title: key === undefined ? `Purge ${queue}?` : `Purge ${key} from ${queue}?`,
    text: `Every pending and delayed message of this ${key === undefined ? "queue" : "key"} is deleted for good. Messages in flight stay.`,
    action: "Purge",
    destructive: true,
    run: async () => `Purged ${counted((await api.purge(queue, key)).purged, "message")}`,
  });
}
