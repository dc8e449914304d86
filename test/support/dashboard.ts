/** Importing this gives a test file a broker and a browser, and fails any test whose page misbehaves. */
import type { Browser, BrowserContextOptions, Locator, Page } from "playwright-core";
import { afterAll, afterEach, beforeAll, beforeEach, expect } from "vitest";
import { FilaClient } from "../../clients/typescript/src/index.js";
import { BrokerProcess } from "./broker-process.js";
import { chromiumPath, launchBrowser, type Visit, visit } from "./browser.js";

let browser: Browser;
export let broker: BrokerProcess;
export let client: FilaClient;
let visited: Visit | undefined;
export let page: Page;
let expectedFailures: number[];

beforeAll(async () => {
  if (!chromiumPath) return console.warn("The dashboard's tests are skipped: chromium is not on PATH");
  [browser, broker] = await Promise.all([launchBrowser(), BrokerProcess.start()]);
  client = await FilaClient.connect(broker.addr);
});

afterAll(async () => {
  await client?.close();
  await Promise.all([browser?.close(), broker?.dispose()]);
});

beforeEach((context) => {
  context.skip(!chromiumPath, "skipped: chromium is not on PATH");
  expectedFailures = [];
});

afterEach(async () => {
  if (!visited) return;
  const { faults, failures } = visited;
  visited = undefined;
  await page.close();
  expect(faults).toEqual([]);
  expect([...failures].filter((status) => !expectedFailures.includes(status))).toEqual([]);
});

/** Any other failed request fails the test. 0 is one with no answer. */
export function allowFailures(...statuses: number[]) {
  expectedFailures = statuses;
}

export async function open(hash: string, at = broker, options?: BrowserContextOptions) {
  visited = await visit(browser, `http://${at.addr}/${hash}`, options);
  page = visited.page;
}

export async function fill(queue: string, tenants: string[]) {
  await client.admin.createQueue(queue, { keyHeader: "tenant" });
  await client.enqueueMany(tenants.map((tenant, n) => ({ queue, headers: { tenant }, payload: `job ${n}` })));
}

export const button = (name: string, within: Page | Locator = page) =>
  within.getByRole("button", { name, exact: true });
export const link = (name: string) => page.getByRole("link", { name, exact: true });
export const card = (name: string) => page.getByRole("region", { name, exact: true });
export const rows = (name: string) => card(name).locator("tbody tr");
export const see = (text: string | RegExp, within: Page | Locator = page) =>
  within.getByText(text).first().waitFor();
export const eventually = <Value>(read: () => Promise<Value>) => expect.poll(read, { timeout: 20_000 });

export async function submit(action: string, fields: Record<string, string> = {}) {
  const dialog = page.getByRole("dialog");
  for (const [label, value] of Object.entries(fields))
    await dialog.getByLabel(label, { exact: true }).fill(value);
  await button(action, dialog).click();
}

export async function answer(action: string, fields?: Record<string, string>) {
  await submit(action, fields);
  await page.getByRole("dialog").waitFor({ state: "detached" });
}
