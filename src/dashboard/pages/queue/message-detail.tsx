import type { VNode } from "preact";
import { api, type StoredMessage } from "../../data/api.js";
import { usePoll } from "../../data/poll.js";
import { isDeadLetterQueue } from "../../data/traffic.js";
import { amount, counted, dateTime } from "../../format.js";
import { ask } from "../../parts/dialog.js";
import { Button, Code, Detail } from "../../parts/layout.js";
import { act } from "../../parts/notices.js";
import { Loaded } from "../../parts/states.js";

/** A payload may be 16 MiB, which is too much to fetch often or to lay out. */
const MESSAGE_POLL_MS = 60_000;
const SHOWN_CHARACTERS = 100_000;

/** `onGone` hears that the message has left the queue. */
export function MessageActions({
  queue,
  message: { id, state, fairnessKey },
  onGone,
}: {
  queue: string;
  message: StoredMessage;
  onGone?: () => void;
}): VNode {
  const leased = state === "leased";
  const confirm = (): void =>
    ask({
      title: "Delete this message?",
      text: `Message ${id} of ${fairnessKey} is deleted for good.`,
      action: "Delete",
      destructive: true,
      async run() {
        await api.deleteMessage(queue, id);
        onGone?.();
        return "Deleted 1 message";
      },
    });
  return (
    <>
      {isDeadLetterQueue(queue) && (
        <Button
          look="quiet"
          subject={id}
          disabled={leased}
          onClick={() => act(api.redrive(queue, { id }).then(onGone), "Redrove 1 message")}
        >
          Redrive
        </Button>
      )}
      <Button look="quiet danger" subject={id} disabled={leased} onClick={confirm}>
        Delete
      </Button>
    </>
  );
}

function Facts({ facts }: { facts: [name: string, value: string | undefined][] }): VNode {
  return (
    <dl class="facts">
      {facts
        .filter(([, value]) => value !== undefined)
        .map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

function Contents({ message }: { message: StoredMessage }): VNode {
  const { payload, payloadBase64 = "", payloadSize, lastError } = message;
  const text = payload ?? payloadBase64;
  const headers = Object.entries(message.headers);
  const time = (iso: string | undefined): string | undefined => (iso ? dateTime(iso) : undefined);
  return (
    <div class="body message">
      <div>
        <h3>Details</h3>
        <Facts
          facts={[
            ["State", message.state],
            ["Fairness key", message.fairnessKey],
            ["Throttle keys", message.throttleKeys.join(", ") || undefined],
            ["Attempts", amount(message.attemptCount)],
            ["Weight", amount(message.weight)],
            ["Priority", amount(message.priority)],
            ["Cost", amount(message.cost)],
            ["Enqueued", time(message.enqueuedAt)],
            ["Leased", time(message.leasedAt)],
            ["Failed", time(message.failedAt)],
            ["Due", time(message.dueAt)],
            ["Expires", time(message.expiresAt)],
          ]}
        />
      </div>
      <div>
        {lastError && (
          <>
            <h3>Last error</h3>
            <pre class="problem">{lastError}</pre>
          </>
        )}
        <h3>Headers</h3>
        {headers.length > 0 ? <Facts facts={headers} /> : <p class="note">None</p>}
        <h3>Payload</h3>
        <p class="note">
          {counted(payloadSize, "byte")}
          {payload === undefined && ", shown as base64"}
          {text.length > SHOWN_CHARACTERS && ". Only the start is shown; fila message get prints it all."}
        </p>
        {text && <Code label="Payload">{text.slice(0, SHOWN_CHARACTERS)}</Code>}
      </div>
    </div>
  );
}

export function MessageDetail({
  queue,
  id,
  closeLink,
}: {
  queue: string;
  id: string;
  closeLink: string;
}): VNode {
  const reading = usePoll(() => api.getMessage(queue, id), [queue, id], MESSAGE_POLL_MS);
  const actions = reading.data && (
    <MessageActions queue={queue} message={reading.data} onGone={() => location.replace(closeLink)} />
  );
  return (
    <Detail kind="Message" title={id} actions={actions} closeLink={closeLink}>
      <Loaded reading={reading}>{(message) => <Contents message={message} />}</Loaded>
    </Detail>
  );
}
