import { execFileSync, spawn } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { after } from "node:test";
import { chromium } from "playwright-core";
import { CRATE, GOLDEN } from "../support.js";

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "tightwire-"));
  after(() => rmSync(folder, { recursive: true }));
  return folder;
}

/** Builds one of the crate's examples, and returns its path. */
export function example(name) {
  const build = ["build", "--all-features", `--example=${name}`, "--message-format=json"];
  const report = execFileSync("cargo", build, { cwd: CRATE, maxBuffer: 1 << 26 }).toString();
  return JSON.parse(
    report
      .match(/"executable":(".*?")/g)
      .at(-1)
      .slice(13),
  );
}

/** Starts one of the crate's examples until the tests end, and returns its address. */
export async function startExample(name, ...parameters) {
  const child = spawn(example(name), parameters, { stdio: ["ignore", "pipe", "inherit"] });
  after(() => child.kill());
  for await (const line of createInterface(child.stdout)) return line.split(" ").at(-1);
  throw new Error(`${name} did not start`);
}

export const startPeer = (folder) => startExample("web_peer", folder, `${GOLDEN}/v1/trained.model`);

export async function startChromium() {
  const executablePath =
    process.env.CHROMIUM ?? execFileSync("which", ["chromium"]).toString().trim();
  const browser = await chromium.launch({ executablePath, args: ["--disable-gpu"] });
  after(() => browser.close());
  return browser;
}

export async function open(browser, url) {
  const page = await browser.newPage();
  await page.goto(url);
  return page;
}
