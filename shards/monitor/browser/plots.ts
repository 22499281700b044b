import { Plot } from './plot.js';

/** Elements whose children are brought up to date one by one. Any other is replaced if it has changed. */
const CONTAINERS = 'main, section, .grid, figure';

/** The plots of the page. */
export class Plots {
  private readonly byBox = new Map<Element, Plot>();

  /** Draws the new boxes, and lets go of those that have left the page. */
  draw(): void {
    for (const [box, plot] of this.byBox) {
      if (box.isConnected) continue;
      plot.destroy();
      this.byBox.delete(box);
    }
    for (const box of document.querySelectorAll<HTMLElement>('.plot')) {
      if (!this.byBox.has(box)) this.byBox.set(box, new Plot(box));
    }
  }

  repaint(): void {
    for (const plot of this.byBox.values()) plot.repaint();
  }

  /** Makes `shown` look like `next`. What has not changed stays, and with it the cursor and any selection. */
  update(shown: Element, next: Element): void {
    if (next.matches('.plot') && this.byBox.get(shown)?.adopt(next)) return;
    const [before, after] = [[...shown.children], [...next.children]];
    const isAlike = shown.tagName === next.tagName && shown.className === next.className;
    if (isAlike && shown.matches(CONTAINERS) && before.length === after.length) {
      for (const [index, child] of before.entries()) this.update(child, after[index]);
    } else if (!shown.isEqualNode(next)) shown.replaceWith(next);
  }
}
