//! Fills a file with one of the paper's models:
//! `cargo run --example fill_file -- testdata/clouded.tif filled.tif`.

use spinfill::{Layer, Model, Options};

fn main() -> anyhow::Result<()> {
    let [input, output] = &std::env::args().skip(1).collect::<Vec<_>>()[..] else {
        anyhow::bail!("give an input and an output file");
    };
    let mut options = Options::default();
    (options.model, options.runs, options.classes) = (Model::Clock, 10, 16);
    options.write.push(Layer::ClassSpread);
    for band in spinfill::fill_file(input, output, &options)?.bands {
        println!(
            "band {}: {} cells filled in {:.1} sweeps",
            band.band,
            band.filled,
            band.sweeps.unwrap_or(0.0)
        );
    }
    Ok(())
}
