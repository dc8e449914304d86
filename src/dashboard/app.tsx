import type { ComponentChildren, VNode } from "preact";
import { useEffect, useMemo, useRef } from "preact/hooks";
import { api, type Health } from "./data/api.js";
import { useCell } from "./data/cell.js";
import { refresh, usePoll } from "./data/poll.js";
import { apiKey, disconnectedAtMs, keyRefused } from "./data/request.js";
import { trafficReader } from "./data/traffic.js";
import { clockTime } from "./format.js";
import { PAGES } from "./pages/index.js";
import { SignIn } from "./pages/sign-in.js";
import { Dialogs } from "./parts/dialog.js";
import { Icon } from "./parts/icon.js";
import { Badge, Button } from "./parts/layout.js";
import { Notices } from "./parts/notices.js";
import { Empty, Loaded } from "./parts/states.js";
import { link, route } from "./route.js";
import { ThemeSwitch } from "./theme.js";

const HEALTH_POLL_MS = 5000;

disconnectedAtMs.listen(() => disconnectedAtMs.value === undefined && refresh());
// The broker may have restarted with keys turned on.
keyRefused.listen(refresh);

function Pages({ health }: { health: Health }): VNode {
  const { path, query } = useCell(route);
  const traffic = usePoll(useMemo(trafficReader, []), []);
  const page = PAGES.find(({ segment }) => segment === (path[0] ?? PAGES[0].segment));
  return (
    <>
      {page ? (
        <page.View path={path.slice(1)} query={query} health={health} traffic={traffic} />
      ) : (
        <Empty title="No such page">
          <a href={link([])}>Go to the queues</a>
        </Empty>
      )}
      <Dialogs />
      <Notices />
    </>
  );
}

function Frame({
  inside,
  version,
  children,
}: {
  inside: boolean;
  version?: string;
  children: ComponentChildren;
}): VNode {
  const [section = PAGES[0].segment, item] = useCell(route).path;
  const lostAtMs = useCell(disconnectedAtMs);
  const main = useRef<HTMLElement>(null);
  useEffect(() => {
    scrollTo(0, 0);
    // The link that led here is gone, and the focus with it.
    if (location.hash && document.activeElement === document.body)
      main.current?.focus({ preventScroll: true });
  }, [section, item]);
  return (
    <>
      <button type="button" class="button skip" onClick={() => main.current?.focus()}>
        Skip to content
      </button>
      <header class="bar">
        <a class="brand" href={link([])} title={version && `Version ${version}`}>
          <Icon name="logo" />
          Fila
        </a>
        <nav class="tabs" aria-label="Pages">
          {inside &&
            PAGES.map(({ segment, title }) => (
              <a key={segment} href={link([segment])} aria-current={segment === section ? "page" : undefined}>
                {title}
              </a>
            ))}
        </nav>
        <div class="row">
          {lostAtMs ? <Badge tone="danger">Disconnected</Badge> : inside && <Badge tone="good">Live</Badge>}
          <ThemeSwitch />
          {inside && apiKey.value && (
            <Button look="quiet" onClick={() => apiKey.set("")}>
              Sign out
            </Button>
          )}
        </div>
      </header>
      {lostAtMs && (
        <p class="banner" role="alert">
          The broker has not answered since {clockTime(lostAtMs)}. What you see may be out of date. Trying
          again…
        </p>
      )}
      <main ref={main} tabIndex={-1} class={lostAtMs ? "stale" : ""}>
        {children}
      </main>
    </>
  );
}

export function App(): VNode {
  const health = usePoll(api.health, [], HEALTH_POLL_MS);
  const key = useCell(apiKey);
  const refused = useCell(keyRefused);
  const inside = health.data !== undefined && (!health.data.auth || (key !== "" && !refused));
  return (
    <Frame inside={inside} version={health.data?.version}>
      <Loaded reading={health}>
        {(data) => (inside ? <Pages health={data} /> : <SignIn lapsed={refused && key !== ""} />)}
      </Loaded>
    </Frame>
  );
}
