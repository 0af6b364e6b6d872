// Finding a job by its ticket. Adding to a `Map` and deleting from it would be a twentieth of what
// a job costs the event loop, so a `Map` takes only the jobs whose place in a ring is taken.

/** Tickets stay small enough for the engine to treat as integers. */
const TICKETS = 2 ** 30;
const PLACES = 256;

/** Each method can be interrupted and called again. */
export class TicketTable<Holder extends { readonly ticket: number }> {
  readonly #ring = Array.from<Holder | undefined>({ length: PLACES });
  readonly #others = new Map<number, Holder>();
  #lastTicket = 0;

  /** A ticket that nobody here holds, and that has not been given out lately. */
  newTicket(): number {
    for (;;) {
      const ticket = (this.#lastTicket = (this.#lastTicket + 1) % TICKETS);
      if (this.find(ticket) === undefined) return ticket;
    }
  }

  find(ticket: number): Holder | undefined {
    const holder = this.#ring[ticket % PLACES];
    if (holder?.ticket === ticket) return holder;
    return this.#others.size === 0 ? undefined : this.#others.get(ticket);
  }

  add(holder: Holder): void {
    const place = holder.ticket % PLACES;
    if ((this.#ring[place] ??= holder) !== holder) this.#others.set(holder.ticket, holder);
  }

  remove(holder: Holder): void {
    const place = holder.ticket % PLACES;
    if (this.#ring[place] === holder) this.#ring[place] = undefined;
    if (this.#others.size > 0) this.#others.delete(holder.ticket);
  }
}
