import type { VNode } from "preact";
import { Cell, useCell } from "../data/cell.js";
import { refresh } from "../data/poll.js";
import { Button } from "./layout.js";

const SHOWN_MS = 5000;

const notice = new Cell<{ text: string; failed: boolean } | undefined>(undefined);

/** Says what a change did, and shows its effect at once. */
export function announce(text: string): void {
  const shown = { text, failed: false };
  notice.set(shown);
  setTimeout(() => notice.value === shown && notice.set(undefined), SHOWN_MS);
  refresh();
}

/** For a change that needs no dialog. A failure stays until it is dismissed. */
export function act(change: Promise<unknown>, done: string): void {
  change.then(
    () => announce(done),
    (error: Error) => notice.set({ text: error.message, failed: true }),
  );
}

export function Notices(): VNode {
  const shown = useCell(notice);
  return (
    <div class="notices" aria-live="polite">
      {shown && (
        <div class={shown.failed ? "notice failed" : "notice"}>
          <span>{shown.text}</span>
          {shown.failed && (
            <Button look="quiet" onClick={() => notice.set(undefined)}>
              Dismiss
            </Button>
          )}
        </div>
      )}
    </div>
  );
}
