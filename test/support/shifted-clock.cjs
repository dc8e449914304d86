// Preloaded into a broker: moves its wall clock by the milliseconds in a file. See wall-clock.ts.
const { readFileSync } = require("node:fs");

const realNow = Date.now;
Date.now = () => realNow() + Number(readFileSync(process.env.CLOCK_SHIFT_FILE, "utf8"));
