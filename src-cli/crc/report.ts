import { EXIT_FAILED, EXIT_OK, complain, escaped, printJson } from '../output.js';
import { readable } from './names.js';

/** What `dml crc` has found: printed as it goes, or as JSON at the end. */
export class Report {
  readonly #entries: object[] | undefined;
  #status = EXIT_OK;

  constructor(json: boolean) {
    this.#entries = json ? [] : undefined;
  }

  add(entry: { file: string; ok?: boolean; [key: string]: unknown }, print?: () => void): void {
    // A reader that stops early ends the process, with whatever status has been set.
    if (entry.ok === false || 'error' in entry) this.#status = process.exitCode = EXIT_FAILED;
    if (this.#entries) this.#entries.push(entry);
    else print?.();
  }

  warn(file: string, message: string): void {
    complain(`${readable(file)}: ${escaped(message)}`);
  }

  fail(file: string, error: string, print?: () => void): void {
    this.warn(file, error);
    this.add({ file, error }, print);
  }

  /** Gives the exit status. */
  finish(): number {
    if (this.#entries) printJson(this.#entries);
    return this.#status;
  }
}
