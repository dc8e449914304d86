import { readdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "vitest";
import { PROJECT } from "../support/broker-process.js";
import { followPage } from "../support/tutorial.js";

test.concurrent.for(readdirSync(join(PROJECT, "docs/tutorials")))(
  "the tutorial %s works as written",
  (name, { expect }) => followPage(join("docs/tutorials", name), expect),
);

test.concurrent("the README's tour works as written", ({ expect }) => followPage("README.md", expect));
