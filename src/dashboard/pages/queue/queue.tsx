import type { FunctionComponent, VNode } from "preact";
import { useMemo } from "preact/hooks";
import type { GetStatsResponse } from "../../../wire/proto.generated.js";
import { api } from "../../data/api.js";
import { usePoll } from "../../data/poll.js";
import { isDeadLetterQueue } from "../../data/traffic.js";
import { amount, counted } from "../../format.js";
import { Button, Heading } from "../../parts/layout.js";
import { act } from "../../parts/notices.js";
import { QueueStatus } from "../../parts/queue-status.js";
import { Loaded } from "../../parts/states.js";
import { PAGE_ROWS } from "../../parts/table.js";
import { link } from "../../route.js";
import type { PageProps } from "../page.js";
import { HooksTab } from "./hooks.js";
import { DeadLettersTab, MessagesTab } from "./messages.js";
import { OverviewTab } from "./overview.js";
import { askToPurge } from "./purge.js";
import { SettingsTab } from "./settings.js";
import { addShares, NO_SHARES, type Shares } from "./shares.js";
import type { TabProps } from "./tab.js";

const TABS: { segment?: string; title: string; View: FunctionComponent<TabProps> }[] = [
  { title: "Overview", View: OverviewTab },
  { segment: "messages", title: "Messages", View: MessagesTab },
  { segment: "dead-letters", title: "Dead letters", View: DeadLettersTab },
  { segment: "hooks", title: "Hooks", View: HooksTab },
  { segment: "settings", title: "Settings", View: SettingsTab },
];

function statsReader(queue: string): () => Promise<{ stats: GetStatsResponse; shares: Shares }> {
  let shares = NO_SHARES;
  return async () => {
    const stats = await api.stats(queue, PAGE_ROWS);
    shares = addShares(shares, stats, Date.now());
    return { stats, shares };
  };
}

function Controls({ queue, paused }: { queue: string; paused: boolean }): VNode {
  return (
    <>
      <Button
        icon={paused ? "play" : "pause"}
        onClick={() => act(api.pauseQueue(queue, !paused), `${paused ? "Resumed" : "Paused"} ${queue}`)}
      >
        {paused ? "Resume queue" : "Pause queue"}
      </Button>
      <Button look="danger" onClick={() => askToPurge(queue)}>
        Purge queue
      </Button>
    </>
  );
}

export function QueuePage({ path: [queue, segment], query, traffic: all }: PageProps): VNode {
  const reading = usePoll(
    useMemo(() => statsReader(queue), [queue]),
    [queue],
  );
  const stats = reading.data?.stats;
  const traffic = all.data?.queues.get(queue);
  const tabs = TABS.filter(({ View }) => View !== DeadLettersTab || !isDeadLetterQueue(queue));
  const current = tabs.find((tab) => tab.segment === segment) ?? tabs[0];
  const alarms: Record<string, number | undefined> = {
    "dead-letters": traffic?.deadLetters,
    hooks: (stats?.onEnqueue?.errors ?? 0) + (stats?.onFailure?.errors ?? 0),
  };
  return (
    <>
      <Heading
        title={queue}
        note={
          stats &&
          `${counted(stats.activeConsumers, "consumer")} · ${counted(stats.activeFairnessKeys, "fairness key")} with messages`
        }
        actions={stats && <Controls queue={queue} paused={stats.paused} />}
      >
        {stats && <QueueStatus {...stats} />}
      </Heading>
      <Loaded reading={reading}>
        {(data) => (
          <>
            <nav class="tabs ruled" aria-label="This queue">
              {tabs.map((tab) => {
                const count = alarms[tab.segment ?? ""] ?? 0;
                return (
                  <a
                    key={tab.title}
                    href={link(["queues", queue, ...(tab.segment ? [tab.segment] : [])])}
                    aria-current={tab === current ? "page" : undefined}
                  >
                    {tab.title}
                    {count > 0 && <span class="count">{amount(count)}</span>}
                  </a>
                );
              })}
            </nav>
            <current.View {...data} queue={queue} traffic={traffic} query={query} />
          </>
        )}
      </Loaded>
    </>
  );
}
