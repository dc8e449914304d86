import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { ConfigEntry } from "../../wire/proto.generated.js";
import { api } from "../data/api.js";
import { usePoll } from "../data/poll.js";
import { amount } from "../format.js";
import { ask } from "../parts/dialog.js";
import { Button, Card, Heading } from "../parts/layout.js";
import { Empty, Loaded } from "../parts/states.js";
import { type Column, Filter, PagedTable } from "../parts/table.js";

const CONFIG_POLL_MS = 5000;

function askForEntry(entry?: ConfigEntry): void {
  ask({
    title: entry ? `Edit ${entry.key}` : "New entry",
    fields: [
      ...(entry ? [] : [{ name: "key", label: "Key", required: true }]),
      // A one-line box would drop the value's line breaks.
      {
        name: "value",
        label: "Value",
        value: entry?.value,
        kind: entry?.value.includes("\n") ? "code" : undefined,
      },
    ],
    action: "Save",
    async run({ key = entry?.key ?? "", value }) {
      await api.setConfig(key, value);
      return `Saved ${key}`;
    },
  });
}

export function RemoveEntry({
  entryKey,
  name,
  effect,
}: {
  entryKey: string;
  name: string;
  effect: string;
}): VNode {
  const confirm = (): void =>
    ask({
      title: `Remove ${name}?`,
      text: effect,
      action: "Remove",
      destructive: true,
      run: () => api.deleteConfig(entryKey).then(() => `Removed ${name}`),
    });
  return (
    <Button look="quiet danger" subject={name} onClick={confirm}>
      Remove
    </Button>
  );
}

/** The runtime config under a prefix. */
export function Entries({
  title,
  prefix,
  columns,
  empty,
}: {
  title: string;
  prefix: string;
  columns: Column<ConfigEntry>[];
  empty: string;
}): VNode {
  const [filter, setFilter] = useState("");
  const reading = usePoll(() => api.listConfig(prefix + filter), [prefix, filter], CONFIG_POLL_MS);
  const { data } = reading;
  const note =
    data?.next &&
    `The first ${amount(data.entries.length)} of ${amount(data.totalCount)}. Filter to see others.`;
  return (
    <Card title={title} note={note} actions={<Filter label="Filter by prefix" onChange={setFilter} />}>
      <Loaded reading={reading}>
        {({ entries }) =>
          entries.length > 0 ? (
            <PagedTable columns={columns} rows={entries} rowKey={({ key }) => key} />
          ) : filter ? (
            <Empty title="No key starts with that" />
          ) : (
            <Empty title="Nothing is set">{empty}</Empty>
          )
        }
      </Loaded>
    </Card>
  );
}

const COLUMNS: Column<ConfigEntry>[] = [
  { title: "Key", cell: ({ key }) => <span class="name">{key}</span> },
  { title: "Value", cell: ({ value }) => <code class="excerpt">{value}</code> },
  {
    title: "Actions",
    look: "actions",
    cell: (entry) => (
      <>
        <Button look="quiet" subject={entry.key} onClick={() => askForEntry(entry)}>
          Edit
        </Button>
        <RemoveEntry
          entryKey={entry.key}
          name={entry.key}
          effect="Hooks and throttles stop seeing it at once."
        />
      </>
    ),
  },
];

export function ConfigPage(): VNode {
  return (
    <>
      <Heading
        title="Config"
        note="Runtime settings that hooks can read. A change applies at once."
        actions={
          <Button look="primary" icon="plus" onClick={() => askForEntry()}>
            New entry
          </Button>
        }
      />
      <Entries
        title="Entries"
        prefix=""
        columns={COLUMNS}
        empty="A hook reads an entry with fila.get(key)."
      />
    </>
  );
}
