import { startCrowd } from './clients/crowd.js';
import { Workload } from './clients/workload.js';
import { emptyHistory } from './history.js';
import { inject, planFaults } from './injectors/schedule.js';
import { eventually } from './patience.js';
import { Random } from './random.js';
import { countLeftovers } from './rig/leftovers.js';
import { Rig } from './rig/rig.js';

const MEMORY_SAMPLE_MS = 3000;

/** One run: processes, clients and faults. It yields a history and judges nothing. */
export class Scenario {
  history = emptyHistory();

  constructor(strategy, seed, guard = false) {
    Object.assign(this, { seed, guard });
    this.history.guard = guard;
    this.rig = new Rig(strategy, this.history);
    this.workload = new Workload(this.rig, this.history);
  }

  /** Runs the clients for as long as `drive` takes. If that fails, what was recorded is still judged. */
  async run(clients, drive) {
    const { rig, history } = this;
    let sampling;
    try {
      await rig.open();
      if (this.guard) await rig.services[0].installGuard();
      sampling = setInterval(() => rig.services.forEach((service) => service.sampleMemory()), MEMORY_SAMPLE_MS);
      const stopCrowd = startCrowd(clients, this.workload, this.seed);
      await drive().catch((error) => history.surprises.push(error.message));
      clearInterval(sampling);
      await stopCrowd();
      history.leftovers = await countLeftovers(rig);
      await this.readDatabase();
      return history;
    } finally {
      clearInterval(sampling);
      await rig.close();
    }
  }

  async readDatabase() {
    this.history.journal = await this.rig.database.journal();
    this.history.finalRows = await this.rig.database.rows();
  }

  /** Spreads the faults evenly over the saves. */
  async injectFaults({ faults, saves, kinds }, onFault) {
    const plan = planFaults(faults, this.rig, new Random(this.seed, 'plan'), kinds);
    for (const [index, fault] of plan.entries()) {
      await this.reach((saves * (index + 1)) / (faults + 1));
      onFault(fault, index);
      if (!(await inject(fault, this.workload, new Random(this.seed, `fault ${index}`)))) return;
    }
    await this.reach(saves);
  }

  async reach(saves) {
    const { workload } = this;
    while (workload.saves < saves) {
      const before = workload.saves;
      if (!(await eventually(() => workload.saves > before))) throw new Error(`Saving stopped at ${before} saves.`);
    }
  }
}
