import type { Locator } from "playwright-core";
import { expect, onTestFinished, test } from "vitest";
import {
  allowFailures,
  answer,
  button,
  card,
  client,
  eventually,
  fill,
  link,
  open,
  page,
  rows,
  see,
  submit,
} from "../support/dashboard.js";
import { scratchBroker } from "../support/scratch.js";

const MARKUP = `<img src=x onerror=alert(1)><b id="bold">&amp;/?#%+ é</b>`;
const DISGUISED = `${MARKUP}\u202eevil\u0007`;
const ESCAPED = `${MARKUP}\\u202eevil\\u0007`;

test("a newcomer is told what to type, and can create a queue", async () => {
  const own = await scratchBroker();
  allowFailures(400);
  await open("", own);
  await see(`fila --addr ${own.addr} queue create jobs --key-header tenant`);

  await button("New queue").click();
  await submit("Create", { Name: "no spaces" });
  await see(/name/, page.getByRole("alert"));
  await answer("Create", { Name: "jobs", "Key header": "tenant" });
  await see("Getting started");
  await link("jobs").click();
  await see("No key has messages");
  await link("Settings").click();
  await see("tenant", card("Settings"));
});

test("rates and shares follow the traffic", async () => {
  await fill("live", [...Array(30).fill("big"), ...Array(10).fill("small")]);
  await open("#/queues");
  await page.getByLabel("Filter queues").fill("liv");
  await see("No consumer", rows("All queues"));
  await link("live").click();
  await see("No deliveries yet");

  const acked = page.locator(".figures > div", { hasText: "Acked" }).locator("dd");
  await eventually(() => acked.innerText()).toBe("0/s");
  for await (const message of client.consume("live", { limit: 40 })) await message.ack();
  await eventually(async () => Number.parseFloat(await acked.innerText())).toBeGreaterThan(0);
  const shares = card("Share of deliveries");
  await eventually(async () => (await shares.getByRole("listitem").allTextContents()).sort()).toEqual([
    "big75%",
    "small25%",
  ]);
  await see("25%", rows("Fairness keys").filter({ hasText: "small" }));
  await shares.getByRole("link", { name: "small" }).click();
  await see("It has no messages in this queue.");
});

test("a queue and its keys can be paused, adjusted and purged", async () => {
  await fill("keys", ["a", "a", "b"]);
  await open("#/queues/keys");
  await rows("Fairness keys").getByRole("link", { name: "a" }).click();
  const detail = card("Fairness key");
  await see("The queue has no consumer.", detail);

  for (const [pause, resume, reason] of [
    [button("Pause queue"), button("Resume queue"), "The queue is paused."],
    [button("Pause a", card("Fairness keys")), button("Resume a", detail), "This key is paused."],
  ] as const) {
    await pause.click();
    await see(reason, detail);
    await resume.click();
    await detail.getByText(reason).waitFor({ state: "detached" });
  }

  const statsOfA = async () => (await client.admin.getStats("keys")).perKeyStats[0];
  await button("Adjust a", detail).click();
  await answer("Save", { Weight: "5", "Most in flight": "2", "Most messages": "9" });
  expect(await statsOfA()).toMatchObject({ key: "a", weight: 5, maxInFlight: 2, maxDepth: 9 });
  await button("Adjust a", card("Fairness keys")).click();
  await answer("Save", { Weight: "0" });
  expect(await statsOfA()).toMatchObject({ weight: 1, maxInFlight: 2, maxDepth: 9 });

  await button("Purge queue").click();
  await answer("Cancel");
  await button("Purge a").click();
  await answer("Purge");
  await see("Purged 2 messages");
  expect((await client.admin.getStats("keys")).depth).toBe(1);
  await button("Purge queue").click();
  await answer("Purge");
  expect((await client.admin.getStats("keys")).depth).toBe(0);
});

test("throttles and config can be set, paused and removed", async () => {
  allowFailures(400);
  const onEnqueueScript = `function on_enqueue(msg) return { throttle_keys = { "api" } } end`;
  await client.admin.createQueue("limited", { onEnqueueScript });
  await client.enqueue("limited", {}, "x");
  await open("#/throttles");
  await button("New throttle").click();
  await submit("Save", { "Throttle key": "api", "Messages a second": "10", Burst: "0.5" });
  await see("a burst below 1", page.getByRole("alert"));
  await answer("Save", { Burst: "25" });
  await see("25 of 25");
  await button("Pause api").click();
  await answer("Pause", { Seconds: "600" });

  await link("Queues").click();
  await link("limited").click();
  await see(/Paused for [\d.]+ min/, card("Token buckets"));
  await button("Resume api").click();
  await button("Pause api").waitFor();
  await button("Set rate api").click();
  await answer("Save", { "Messages a second": "0.5", Burst: "" });
  expect(await client.admin.getConfig("throttle.api")).toBe("0.5");

  await link("Throttles").click();
  await button("Remove api").click();
  await answer("Remove");
  await link("Config").click();
  await button("New entry").click();
  await answer("Save", { Key: "tier.a", Value: "gold" });
  await button("Edit tier.a").click();
  await answer("Save", { Value: "silver" });
  expect(await client.admin.listConfig()).toEqual([{ key: "tier.a", value: "silver" }]);
  await page.getByLabel("Filter by prefix").fill("x");
  await see("No key starts with that");
});

test("hooks show their errors, and hooks and settings can be changed", async () => {
  allowFailures(400);
  await fill("hooked", []);
  await open("#/queues/hooked/hooks");
  await button("Add on_enqueue").click();
  await submit("Save", { "Lua script": "function (" });
  await page.getByRole("alert").waitFor();
  await answer("Save", { "Lua script": `function on_enqueue(msg)\n  error(msg.headers.say)\nend` });
  await expect(client.enqueue("hooked", { say: MARKUP }, "x")).rejects.toThrow();
  await see(MARKUP, card("on_enqueue"));
  await button("Remove on_enqueue").click();
  await answer("Remove");

  await link("Settings").click();
  await button("Edit TTL").click();
  await answer("Save", { "TTL, in milliseconds": "90000" });
  await see("1.5 min");
  await button("Edit Overflow").click();
  await page.getByRole("dialog").getByLabel("Overflow").selectOption("wait");
  await answer("Save");
  expect((await client.admin.getStats("hooked")).config).toMatchObject({
    onEnqueueScript: "",
    ttlMs: 90_000,
    overflow: "wait",
  });
});

test("dead letters can be read, paged, redriven and deleted", async () => {
  // The open message is asked for once more as it goes.
  allowFailures(404);
  await fill("dead", [...Array(22).fill("a"), "b", "b", "c"]);
  for await (const message of client.consume("dead", { limit: 25 }))
    await message.nack("it broke", { deadLetter: true });
  const depths = () =>
    Promise.all(["dead", "dead.dlq"].map(async (name) => (await client.admin.getStats(name)).depth));
  await open("#/queues/dead/dead-letters");
  await button("Next").click();
  await eventually(() => rows("Dead letters").count()).toBe(5);
  await button("Previous").click();
  await eventually(() => rows("Dead letters").count()).toBe(20);

  await rows("Dead letters").first().getByRole("link").click();
  await see("it broke", card("Message"));
  await see("job 0", card("Payload"));
  await card("Message").getByRole("button", { name: "Redrive" }).click();
  await card("Message").waitFor({ state: "detached" });
  await rows("Dead letters")
    .filter({ hasText: "job 2" })
    .first()
    .getByRole("button", { name: "Delete" })
    .click();
  await answer("Delete");
  expect(await depths()).toEqual([1, 23]);

  for (const [key, action, confirmation, after] of [
    ["b", "Redrive these", "Redrive", [3, 21]],
    ["c", "Delete these", "Delete", [3, 20]],
  ] as const) {
    await page.getByLabel("Fairness key").fill(key);
    await button("Filter").click();
    await page.waitForURL(new RegExp(`key=${key}$`));
    await button(action).click();
    await answer(confirmation);
    expect(await depths()).toEqual(after);
  }
  await page.getByRole("link", { name: "Dead letters" }).click();
  await button("Redrive all").click();
  await answer("Redrive", { "At most": "4" });
  await button("Delete all").click();
  await answer("Delete");
  await see("No dead letters");
  expect(await depths()).toEqual([7, 0]);

  await link("Messages").click();
  await eventually(() => rows("Messages").count()).toBe(7);
  await page.getByLabel("State").selectOption("delayed");
  await see("No messages match");
});

test("markup in keys, headers, payloads, errors and config stays text, and control characters are escaped", async () => {
  await fill("markup", [DISGUISED]);
  await client.enqueue("markup", { tenant: DISGUISED, [DISGUISED]: DISGUISED }, DISGUISED);
  await client.enqueue("markup", { tenant: DISGUISED }, Buffer.from([0xff, 0xfe]));
  for await (const message of client.consume("markup", { limit: 3 }))
    await message.nack(DISGUISED, { deadLetter: true });
  await client.enqueue("markup", { tenant: DISGUISED }, "x");
  await client.admin.setConfig(`throttle.${DISGUISED}`, "1");
  onTestFinished(() => client.admin.deleteConfig(`throttle.${DISGUISED}`));
  const shownAsText = async (where: Locator, times = 1) => {
    await eventually(() => where.getByText(ESCAPED).count()).toBe(times);
    expect(await page.locator("img, #bold").count()).toBe(0);
    expect(await page.content()).not.toContain("\u202e");
  };

  await open("#/queues/markup");
  await shownAsText(card("Share of deliveries"));
  await shownAsText(card("Token buckets"));
  await rows("Fairness keys").getByRole("link").click();
  await shownAsText(card("Fairness key"));
  await button(`Adjust ${ESCAPED}`, card("Fairness key")).click();
  await shownAsText(page.getByRole("dialog"));
  await answer("Save", { Weight: "3" });
  expect((await client.admin.getStats("markup")).perKeyStats).toMatchObject([{ key: DISGUISED, weight: 3 }]);

  await page.getByRole("link", { name: "Dead letters" }).click();
  await shownAsText(rows("Dead letters").nth(1), 3);
  await rows("Dead letters").nth(1).getByRole("link").click();
  await shownAsText(card("Message"), 6);
  await rows("Dead letters").nth(2).getByRole("link").click();
  await see("//4=", card("Payload"));
  await link("Config").click();
  await shownAsText(card("Entries"));
});

test("100,000 keys are paged by the broker, and any one can be looked up", async () => {
  await fill(
    "wide",
    Array.from({ length: 100_000 }, (_, n) => `t${n}`),
  );
  onTestFinished(() => client.admin.deleteQueue("wide"));
  await open("#/queues/wide");
  await see("1–20 of 100,000");
  const second = page.waitForResponse(/queues\/wide\?.*offset=20/);
  await button("Next").click();
  expect((await (await second).json()).perKeyStats).toHaveLength(20);
  await link("t20").waitFor();
  expect(await rows("Fairness keys").count()).toBe(20);
  await page.getByLabel("Look up a key").fill("t99999");
  await page.keyboard.press("Enter");
  await see("The queue has no consumer.");
});
