import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';

/** A folder that is removed when the test ends. */
export function scratchFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'dml-'));
  t.teardown(() => {
    try {
      rmSync(folder, { recursive: true });
    } catch (error) {
      // Windows keeps a file that is still open, as that of a Blob is until it is collected.
      if (process.platform !== 'win32') throw error;
    }
  });
  return folder;
}

/** A folder that is removed when the process exits. */
export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'dml-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function scratchFile(t, name, content) {
  const path = join(scratchFolder(t), name);
  writeFileSync(path, content);
  return path;
}

export const fixture = (name) =>
  JSON.parse(readFileSync(new URL(`../fixtures/${name}.json`, import.meta.url), 'utf8'));

/** Writes a tree from a map of paths to texts and `{ link }` objects. */
export function writeTree(root, tree) {
  for (const [relative, content] of Object.entries(tree)) {
    const path = join(root, relative);
    mkdirSync(dirname(path), { recursive: true });
    if (typeof content === 'string') writeFileSync(path, content);
    else symlinkSync(content.link, path);
  }
  return root;
}
