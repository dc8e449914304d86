import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { api, DEAD_LETTER_SUFFIX, type StoredMessage } from "../../data/api.js";
import { usePoll } from "../../data/poll.js";
import { isDeadLetterQueue } from "../../data/traffic.js";
import { amount, counted, dateTime } from "../../format.js";
import { ask, optionalNumber } from "../../parts/dialog.js";
import { Button, Card } from "../../parts/layout.js";
import { Empty, Loaded } from "../../parts/states.js";
import { type Column, PAGE_ROWS, Pager, Table } from "../../parts/table.js";
import { link } from "../../route.js";
import { MessageActions, MessageDetail } from "./message-detail.js";
import { askToPurge } from "./purge.js";
import type { TabProps } from "./tab.js";

const LIST_POLL_MS = 5000;
const STATES = ["pending", "delayed", "leased"];

interface Selection {
  key?: string;
  state?: string;
}

interface ListProps {
  /** The queue that holds the messages. */
  queue: string;
  /** This tab's address. */
  path: string[];
  selection: Selection;
}

function columns({ queue, path, selection }: ListProps): Column<StoredMessage>[] {
  const dead = isDeadLetterQueue(queue);
  return [
    {
      title: dead ? "Failed" : "Enqueued",
      cell: ({ id, enqueuedAt, failedAt }) => (
        <a href={link(path, { ...selection, id })} title={id}>
          {dateTime((dead && failedAt) || enqueuedAt)}
        </a>
      ),
    },
    { title: "Key", cell: ({ fairnessKey }) => <span class="name">{fairnessKey}</span> },
    dead
      ? { title: "Last error", cell: ({ lastError }) => <span class="excerpt">{lastError}</span> }
      : { title: "State", cell: ({ state }) => state },
    { title: "Attempts", look: "number minor", cell: ({ attemptCount }) => amount(attemptCount) },
    {
      title: "Payload",
      look: "minor",
      cell: ({ payload, payloadSize }) =>
        payload ? (
          <code class="excerpt">{payload}</code>
        ) : (
          <span class="note">{payloadSize > 0 ? `${counted(payloadSize, "byte")}, binary` : "Empty"}</span>
        ),
    },
    {
      title: "Actions",
      look: "actions",
      cell: (message) => <MessageActions queue={queue} message={message} />,
    },
  ];
}

function List(props: ListProps): VNode {
  const { queue, selection } = props;
  const [cursors, setCursors] = useState<string[]>([]);
  const after = cursors.at(-1);
  const reading = usePoll(
    () => api.listMessages(queue, { ...selection, limit: PAGE_ROWS, after }),
    [after],
    LIST_POLL_MS,
  );
  const next = reading.data?.next;
  const filtered = selection.key !== undefined || selection.state !== undefined;
  const none = isDeadLetterQueue(queue) ? "No dead letters" : "No messages";
  return (
    <>
      <Loaded reading={reading}>
        {({ messages }) =>
          messages.length > 0 ? (
            <Table columns={columns(props)} rows={messages} rowKey={({ id }) => id} />
          ) : (
            <Empty title={after ? "No more" : filtered ? `${none} match` : none} />
          )
        }
      </Loaded>
      <Pager
        previous={after ? () => setCursors(cursors.slice(0, -1)) : undefined}
        next={next ? () => setCursors([...cursors, next]) : undefined}
      >
        {`Page ${cursors.length + 1}`}
      </Pager>
    </>
  );
}

function askToRedrive(queue: string, key: string | undefined): void {
  ask({
    title: key === undefined ? "Redrive dead letters?" : `Redrive the dead letters of ${key}?`,
    text: `They go back to ${queue.slice(0, -DEAD_LETTER_SUFFIX.length)}, oldest first, with their attempts and errors cleared.`,
    fields: [{ name: "count", label: "At most", kind: "whole", least: 1, placeholder: "All" }],
    action: "Redrive",
    async run({ count }) {
      const { redriven } = await api.redrive(queue, { key, count: optionalNumber(count) });
      return `Redrove ${counted(redriven, "message")}`;
    },
  });
}

function Selector({ queue, path, selection }: ListProps): VNode {
  function select(form: HTMLFormElement): void {
    const { key, state } = Object.fromEntries(new FormData(form)) as Selection;
    location.assign(link(path, { key: key || undefined, state: state || undefined }));
  }
  return (
    <form
      class="row"
      onSubmit={(event) => {
        event.preventDefault();
        select(event.currentTarget);
      }}
    >
      <input
        key={selection.key}
        type="search"
        name="key"
        aria-label="Fairness key"
        placeholder="Any fairness key"
        defaultValue={selection.key}
        autocomplete="off"
        spellcheck={false}
      />
      {!isDeadLetterQueue(queue) && (
        <select
          name="state"
          aria-label="State"
          onChange={(event) => event.currentTarget.form?.requestSubmit()}
        >
          <option value="">Any state</option>
          {STATES.map((state) => (
            <option key={state} selected={state === selection.state}>
              {state}
            </option>
          ))}
        </select>
      )}
      <button type="submit" class="button">
        Filter
      </button>
    </form>
  );
}

function Messages({ queue, path, query }: Omit<ListProps, "selection"> & { query: URLSearchParams }): VNode {
  const dead = isDeadLetterQueue(queue);
  const key = query.get("key") ?? undefined;
  const state = (!dead && query.get("state")) || undefined;
  const props = { queue, path, selection: { key, state } };
  const id = query.get("id");
  const actions = (
    <>
      <Selector {...props} />
      {dead && (
        <Button look="primary" onClick={() => askToRedrive(queue, key)}>
          {key === undefined ? "Redrive all" : "Redrive these"}
        </Button>
      )}
      {dead && (
        <Button look="danger" onClick={() => askToPurge(queue, key)}>
          {key === undefined ? "Delete all" : "Delete these"}
        </Button>
      )}
    </>
  );
  return (
    <>
      {id && <MessageDetail key={id} queue={queue} id={id} closeLink={link(path, props.selection)} />}
      <Card
        title={dead ? "Dead letters" : "Messages"}
        note="Oldest first. Reading one does not lease it."
        actions={actions}
      >
        <List key={link(path, props.selection)} {...props} />
      </Card>
    </>
  );
}

export function MessagesTab({ queue, query }: TabProps): VNode {
  return <Messages queue={queue} path={["queues", queue, "messages"]} query={query} />;
}

export function DeadLettersTab({ queue, query }: TabProps): VNode {
  return (
    <Messages queue={queue + DEAD_LETTER_SUFFIX} path={["queues", queue, "dead-letters"]} query={query} />
  );
}
