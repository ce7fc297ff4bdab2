//! The rows of `tessera speed` under criterion: `cargo bench -p tessera-speed -- verify`.

use criterion::Criterion;

/// The command's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> tessera_operator::Result {
    let mut criterion = Criterion::default().configure_from_args();
    tessera_speed::run_in(&mut |name, operation, floor| {
        let mut group = criterion.benchmark_group(name);
        group.bench_function("tessera", |bencher| bencher.iter(&mut *operation));
        group.bench_function("floor", |bencher| bencher.iter(&mut *floor));
        group.finish();
    })?;
    criterion.final_summary();
    Ok(())
}
