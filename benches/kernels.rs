//! Times the hot kernels on one tile: `cargo bench`.

use spinfill::__kernels::{SIDE, prepare};

#[divan::bench(args = ["depth", "spread", "multigrid", "ising", "potts", "clock", "xy"])]
fn kernel(bencher: divan::Bencher, name: &str) {
    bencher.counter(divan::counter::ItemsCount::new(SIDE * SIDE)).bench_local(prepare(name));
}

fn main() {
    divan::main();
}
