import type { VNode } from "preact";
import { api } from "../../data/api.js";
import { amount, duration } from "../../format.js";
import { ask } from "../../parts/dialog.js";
import { Badge, Button, Card, Code, Figures } from "../../parts/layout.js";
import { Empty } from "../../parts/states.js";
import type { TabProps } from "./tab.js";

const HOOKS = [
  {
    name: "on_enqueue",
    setting: "onEnqueueScript",
    status: "onEnqueue",
    purpose: "Gives each message its fairness key, weight and throttle keys",
    fallback: "The fairness key comes from the queue's key header, if it has one.",
    example: "function on_enqueue(msg)\n  return { fairness_key = msg.headers.tenant }\nend",
  },
  {
    name: "on_failure",
    setting: "onFailureScript",
    status: "onFailure",
    purpose: "Decides whether a nacked message is retried or dead-lettered",
    fallback: "The queue's retry policy decides.",
    example: 'function on_failure(msg)\n  return { action = "retry", delay_ms = 1000 }\nend',
  },
] as const;

function Hook({ queue, stats, hook }: TabProps & { hook: (typeof HOOKS)[number] }): VNode {
  const { name, setting, purpose, fallback, example } = hook;
  const script = stats.config[setting];
  const status = stats[hook.status];
  const edit = (): void =>
    ask({
      title: `${name} of ${queue}`,
      text: "A script that does not compile is refused, and the queue keeps what it has.",
      fields: [
        { name: "source", label: "Lua script", kind: "code", required: true, value: script || example },
      ],
      action: "Save",
      run: ({ source }) => api.updateQueue(queue, { [setting]: source }).then(() => `Saved ${name}`),
    });
  const remove = (): void =>
    ask({
      title: `Remove ${name} from ${queue}?`,
      text: `The script is not kept. ${fallback}`,
      action: "Remove",
      destructive: true,
      run: () => api.updateQueue(queue, { [setting]: "" }).then(() => `Removed ${name}`),
    });
  const actions = (
    <>
      {status && status.breakerOpenForMs > 0 && (
        <Badge tone="danger">Breaker open for {duration(status.breakerOpenForMs)}</Badge>
      )}
      <Button subject={name} onClick={edit}>
        {script ? "Edit" : "Add"}
      </Button>
      {script && (
        <Button look="danger" subject={name} onClick={remove}>
          Remove
        </Button>
      )}
    </>
  );
  return (
    <Card title={name} note={purpose} actions={actions}>
      {script && status ? (
        <>
          <Figures
            figures={[
              ["Calls", amount(status.calls)],
              ["Errors", amount(status.errors)],
              ["Overruns", amount(status.overruns)],
            ]}
          />
          <div class="body">
            {status.lastError && (
              <>
                <h3>Last error</h3>
                <pre class="problem">{status.lastError}</pre>
              </>
            )}
            <h3>Script</h3>
            <Code label={`${name} script`}>{script}</Code>
          </div>
        </>
      ) : (
        <Empty title="No hook">{fallback}</Empty>
      )}
    </Card>
  );
}

export function HooksTab(props: TabProps): VNode {
  return (
    <>
      {HOOKS.map((hook) => (
        <Hook key={hook.name} {...props} hook={hook} />
      ))}
    </>
  );
}
