import { test } from "vitest";
import { broker, eventually, link, open, page, rows, see } from "../support/dashboard.js";
import { Api } from "../support/http.js";

const cells = (name: string) => eventually(() => rows(name).locator("td").allInnerTexts());

test("a topic shows its size and rate, and who lags or missed records", async () => {
  await open("");
  await link("Topics").click();
  await see("No topics yet");

  const api = new Api(broker);
  await api.ok("POST /topics", { name: "orders", config: { retainMs: 86_400_000, retainBytes: 1e10 } });
  await api.ok("POST /queues", { name: "billing" });
  await api.ok("POST /queues/billing/pause");
  await api.ok("POST /topics/orders/subscriptions/billing", { filters: [{ key: "region", value: "eu" }] });
  await cells("All topics").toEqual(["orders", "1 d or 10 GB", "0", "0 B", "0", "0"]);

  await api.ok("POST /topics/orders/batch", { records: Array(50).fill({ payload: "x".repeat(1000) }) });
  await api.ok("POST /topics/orders/commit", { group: "<b>audit</b>", offset: 4 });
  await api.ok("POST /topics/orders/trim", { before: "20" });
  await eventually(async () =>
    Number(await rows("All topics").locator("td").last().innerText()),
  ).toBeGreaterThan(0);
  await see(/^30(\.\d)? kB$/, rows("All topics"));
  await cells("Groups").toEqual(["orders", "<b>audit</b>", "No reader", "5", "30", "15"]);
  await cells("Subscriptions").toEqual([
    "orders",
    "billing",
    "Held up",
    "the queue is paused",
    "region=eu",
    "20",
    "30",
    "20",
  ]);

  await api.ok("POST /queues/billing/resume");
  await see("Caught up", rows("Subscriptions"));
  await page.getByLabel("Filter topics").fill("other");
  await see("No topic matches");
});
