/** How often the event loop turned while some work was pending. */
export async function turnsDuring(work) {
  let turns = 0;
  let immediate = setImmediate(function count() {
    turns++;
    immediate = setImmediate(count);
  });
  try {
    await work();
  } finally {
    clearImmediate(immediate);
  }
  return turns;
}
