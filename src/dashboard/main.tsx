import { options, render } from "preact";
import { App } from "./app.js";
import { escapeText } from "./escaping.js";

options.vnode = escapeText;
render(<App />, document.getElementById("app") as HTMLElement);
