//! The rows of `tessera speed` under criterion: `cargo bench -p tessera -- verify`.

use criterion::Criterion;

fn main() -> Result<(), String> {
    let mut criterion = Criterion::default().configure_from_args();
    tessera::speed_rows(&mut |name, operation, floor| {
        let mut group = criterion.benchmark_group(name);
        group.bench_function("tessera", |bencher| bencher.iter(&mut *operation));
        group.bench_function("floor", |bencher| bencher.iter(&mut *floor));
        group.finish();
    })?;
    criterion.final_summary();
    Ok(())
}
