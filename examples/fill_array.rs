//! Fills a hole in an array and checks the stated uncertainty: `cargo run --example fill_array`.

use ndarray::Array2;
use spinfill::Options;

fn main() -> anyhow::Result<()> {
    let truth = Array2::from_shape_fn((120, 160), |(y, x)| {
        (x as f32 / 15.0).sin() * (y as f32 / 20.0).cos()
    });
    let mut gappy = truth.clone();
    gappy.slice_mut(ndarray::s![50..66, 70..90]).fill(f32::NAN);

    let mut options = Options::default();
    options.classes = 5;
    let filled = spinfill::fill(gappy.view(), None, &options)?;

    let (band, centre) = (&filled.summary.bands[0], [58, 80]);
    println!("{} filled {} cells", band.model, band.filled);
    println!(
        "centre: {:.3} ± {:.3}, truly {:.3}",
        filled.value[centre], filled.uncertainty[centre], truth[centre]
    );
    Ok(())
}
