import type { MessagePort } from 'node:worker_threads';
import type { BandwidthRequest } from '../../resource/bandwidth-limiter.js';
import { type Ledger, type Owner, Tally } from '../../resource/ledger.js';
import type { RemoteServices } from '../transport/protocol.js';
import { Rpc } from '../transport/rpc.js';
import type { Controllers } from './controllers.js';

/** A shard's own flushes and compactions go before its transfers. */
const TRANSFER_RANK = 3;

/** The coordinator's side of the remote thread. */
export class RemoteSession implements RemoteServices {
  private readonly requests = new Set<BandwidthRequest>();

  constructor(
    port: MessagePort,
    private readonly controllers: Controllers,
    private readonly ledger: Ledger,
  ) {
    new Rpc(port, this);
    port.once('close', () => {
      for (const request of this.requests) controllers.bandwidth.withdraw(request);
    });
  }

  pace(owner: Owner, bytes: number): Promise<void> {
    return new Promise((resolve) => {
      const granted = (): void => {
        this.requests.delete(request);
        resolve();
      };
      const request: BandwidthRequest = { owner, bytes, rank: TRANSFER_RANK, granted };
      this.requests.add(request);
      this.controllers.bandwidth.request(request);
    });
  }

  endPacing(owner: Owner): void {
    const { bandwidth } = this.controllers;
    for (const request of this.requests) {
      if (request.owner !== owner) continue;
      bandwidth.withdraw(request);
      request.granted();
    }
    if (!this.controllers.shards.has(owner)) bandwidth.forget(owner);
  }

  addTrash(path: string, pool: Owner, bytes: number): void {
    this.ledger.count(pool, Tally.trashBytes, bytes);
    this.controllers.deletion.add(path, pool, bytes);
  }
}
