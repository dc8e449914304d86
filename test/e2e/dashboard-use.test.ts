/** What holds on every page: keyboard, polling, themes, outages and signing in. */
import type { Locator } from "playwright-core";
import { expect, onTestFinished, test } from "vitest";
import { FilaClient } from "../../clients/typescript/src/index.js";
import {
  allowFailures,
  answer,
  broker,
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
} from "../support/dashboard.js";
import { scratchBroker } from "../support/scratch.js";

test("rows hold their places under the pointer", async () => {
  await fill("ranks", ["a", "a", "b"]);
  await open("#/queues/ranks");
  const order = () => rows("Fairness keys").getByRole("link").allTextContents();
  await button("Pause a").hover();
  await client.enqueueMany(Array(70).fill({ queue: "ranks", headers: { tenant: "b" }, payload: "x" }));
  await see("71", rows("Fairness keys"));
  expect(await order()).toEqual(["a", "b"]);
  await page.mouse.move(0, 0);
  await eventually(order).toEqual(["b", "a"]);
});

test("the keyboard is enough, and polling leaves focus and typing alone", async () => {
  await fill("typing", ["a"]);
  await open("#/queues/typing");
  const focused = (locator: Locator) => locator.evaluate((element) => element.matches(":focus-visible"));
  const tabTo = async (locator: Locator) => {
    await locator.waitFor();
    for (let presses = 0; presses < 40 && !(await focused(locator)); presses++)
      await page.keyboard.press("Tab");
    expect(await locator.evaluate((element) => getComputedStyle(element).outlineStyle)).toBe("solid");
  };
  const typeAcrossAPoll = async (tenant: string) => {
    await page.keyboard.type("1");
    await client.enqueue("typing", { tenant }, "x");
    await page.getByTitle(tenant).waitFor();
    await page.keyboard.type("2");
  };

  const lookup = page.getByLabel("Look up a key");
  await tabTo(lookup);
  await typeAcrossAPoll("newcomer");
  await page.keyboard.press("Enter");
  await see("12", card("Fairness key").getByRole("heading"));
  await eventually(() => focused(card("Fairness key"))).toBe(true);
  await page.keyboard.press("Escape");
  await eventually(() => focused(lookup)).toBe(true);

  await tabTo(button("Adjust a"));
  await page.keyboard.press("Enter");
  await page.getByRole("dialog").waitFor();
  await typeAcrossAPoll("latecomer");
  await page.keyboard.press("Enter");
  await eventually(() => focused(button("Adjust a"))).toBe(true);
  expect((await client.admin.getStats("typing")).perKeyStats[0]).toMatchObject({ key: "a", weight: 12 });
});

test("a hidden tab asks for nothing", async () => {
  await fill("hidden", ["a"]);
  await open("");
  await page.clock.install();
  await page.goto(`http://${broker.addr}/?fresh#/queues/hidden`);
  await link("a").waitFor();
  const setHidden = (hidden: boolean) =>
    page.evaluate(`Object.defineProperty(document, "hidden", { value: ${hidden}, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"))`);
  await setHidden(true);
  await page.evaluate(
    "{ const real = fetch; window.asked = 0; window.fetch = (...all) => (asked++, real(...all)) }",
  );
  await client.enqueue("hidden", { tenant: "b" }, "x");
  await page.clock.runFor(60_000);
  expect(await page.evaluate("asked")).toBe(0);
  await setHidden(false);
  await link("b").waitFor();
  expect(await page.evaluate("asked")).toBeGreaterThan(0);
});

test("the theme follows the system until one is chosen, and a phone needs no sideways scrolling", async () => {
  await fill("narrow", ["k".repeat(200)]);
  await open("#/queues/narrow", broker, { colorScheme: "dark", viewport: { width: 360, height: 700 } });
  const isDark = async () =>
    Number(/\d+/.exec(await page.evaluate("getComputedStyle(document.body).backgroundColor"))) < 128;
  await rows("Fairness keys").getByRole("link").click();
  await see("The queue has no consumer.");
  expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(360);
  expect(await isDark()).toBe(true);
  await button("Light theme").click();
  await page.reload();
  expect(await isDark()).toBe(false);
  await button("System theme").click();
  expect(await isDark()).toBe(true);
});

test("a missing queue and a lost broker are reported, and the page recovers", async () => {
  const own = await scratchBroker();
  allowFailures(0, 404, 503);
  await open("#/queues/later", own);
  await see("No such queue");
  await link("Queues").click();
  await button("New queue").click();
  await answer("Create", { Name: "later" });
  await link("later").click();
  await see("No key has messages");

  await own.stop("SIGKILL");
  await see("The broker has not answered since");
  await button("Pause queue").click();
  await see("The change may or may not have been made.");
  await button("Dismiss").click();
  await own.start();
  await see("Live");
});

test("with keys on, it signs in, shows what is denied, and notices a revoked key", async () => {
  const apiKey = "the-bootstrap-key-of-this-test";
  const own = await scratchBroker({ env: { FILA_BOOTSTRAP_APIKEY: apiKey } });
  const root = await FilaClient.connect(own.addr, { apiKey });
  onTestFinished(() => root.close());
  for (const name of ["mine", "theirs"]) await root.admin.createQueue(name);
  const { key, keyId } = await root.admin.createApiKey({ name: "operator" });
  const signIn = async (typed: string) => {
    await page.getByLabel("API key").fill(typed);
    await button("Sign in").click();
  };
  allowFailures(401, 403);

  await open("", own);
  await signIn("wrong");
  await see("does not accept that key");
  await signIn(key);
  await see("needs one with admin permission");
  await signIn("ключ");
  await see("does not accept that key");
  await root.admin.setAcl(keyId, [{ kind: "admin", pattern: "mine" }]);
  await signIn(key);
  await link("mine").waitFor();
  await page.reload();
  await link("mine").waitFor();
  expect(await link("theirs").count()).toBe(0);
  await link("Config").click();
  await see("Your API key may not see this");

  await root.admin.revokeApiKey(keyId);
  await see("Your key is no longer accepted");
  await signIn(apiKey);
  await link("Queues").click();
  await link("theirs").waitFor();
  await button("Sign out").click();
  await page.getByLabel("API key").waitFor();
  expect(await page.evaluate("JSON.stringify([sessionStorage, localStorage])")).toBe("[{},{}]");
});
