// A progress bar on a terminal, for work that turns out to be long.

import { sizeName } from './output.js';

const QUIET_MS = 500;
const REDRAW_MS = 100;
const BAR_WIDTH = 24;
const CLEAR_LINE = '\r\u001b[K';

export class Progress {
  readonly #total: number;
  readonly #started = performance.now();
  #nextDraw = this.#started + QUIET_MS;
  #done = 0;
  #isShown = false;

  /** @param total The bytes to come; 0 if that is unknown. */
  constructor(total: number) {
    this.#total = total;
  }

  advance(bytes: number): void {
    this.#done += bytes;
    const now = performance.now();
    if (!process.stderr.isTTY || now < this.#nextDraw) return;
    this.#nextDraw = now + REDRAW_MS;
    this.#isShown = true;
    const share = Math.min(this.#done / this.#total, 1);
    const bar = `[${'#'.repeat(share * BAR_WIDTH).padEnd(BAR_WIDTH, '-')}] ${Math.floor(100 * share)}%  `;
    const rate = sizeName((1000 * this.#done) / (now - this.#started));
    const line = `${this.#total > 0 ? bar : ''}${sizeName(this.#done)}  ${rate}/s`;
    process.stderr.write(CLEAR_LINE + line.slice(0, (process.stderr.columns || 80) - 1));
  }

  clear(): void {
    if (this.#isShown) process.stderr.write(CLEAR_LINE);
  }
}
