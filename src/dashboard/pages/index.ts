import type { FunctionComponent } from "preact";
import { ConfigPage } from "./config.js";
import type { PageProps } from "./page.js";
import { QueuesPage } from "./queues.js";
import { ThrottlesPage } from "./throttles.js";
import { TopicsPage } from "./topics.js";

/** A line here gives a page its place in the top bar, and every address under `#/SEGMENT`. The first is home. */
export const PAGES: { segment: string; title: string; View: FunctionComponent<PageProps> }[] = [
  { segment: "queues", title: "Queues", View: QueuesPage },
  { segment: "topics", title: "Topics", View: TopicsPage },
  { segment: "throttles", title: "Throttles", View: ThrottlesPage },
  { segment: "config", title: "Config", View: ConfigPage },
];
