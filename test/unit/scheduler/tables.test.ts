import { expect, test } from "vitest";
import { Flow, NO_OVERRIDE } from "../../../src/scheduler/flow.js";
import { FlowTable } from "../../../src/scheduler/flow-table.js";
import { Registry } from "../../../src/scheduler/registry.js";

const COUNT = 40_000;
const kept = (index) => index % 97 === 0;

test("a flow table finds its keys, in order, through growing and shrinking", () => {
  const table = new FlowTable();
  const flows = Array.from(
    { length: COUNT },
    (_, index) => new Flow(undefined, `key-${index}`, false, NO_OVERRIDE),
  );
  for (const flow of flows) table.add(flow);
  for (const [index, flow] of flows.entries()) if (!kept(index)) table.delete(flow);

  expect(flows.every((flow, index) => table.get(flow.key) === (kept(index) ? flow : undefined))).toBe(true);
  expect(table.values().map(({ key }) => key)).toEqual(
    flows.filter((_, index) => kept(index)).map(({ key }) => key),
  );
  expect(table.size).toBe(Math.ceil(COUNT / 97));
});

test("a registry keeps live ids through shrinking, and never gives one out twice", () => {
  const registry = new Registry<number>();
  const ids = Array.from({ length: COUNT }, (_, index) => registry.add(index));
  for (const [index, id] of ids.entries()) if (!kept(index)) registry.delete(id);
  const later = Array.from({ length: COUNT }, (_, index) => registry.add(COUNT + index));

  expect(ids.every((id, index) => !kept(index) || registry.get(id) === index)).toBe(true);
  expect(later.every((id, index) => registry.get(id) === COUNT + index)).toBe(true);
});
