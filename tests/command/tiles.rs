use gdal::DriverManager;
use gdal::raster::{Buffer, RasterCreationOptions};

use crate::support::*;

/// The largest second difference along a row or column, among the chosen cells.
fn sharpest_bend(values: &Array2<f64>, chosen: impl Fn(f64, f64) -> bool) -> f64 {
    let cells = values.indexed_iter().filter(|((y, x), _)| chosen(*x as f64, *y as f64));
    let bends = cells.flat_map(|((y, x), here)| {
        [
            values[[y, x - 1]] + values[[y, x + 1]] - 2.0 * here,
            values[[y - 1, x]] + values[[y + 1, x]] - 2.0 * here,
        ]
    });
    bends.fold(0.0, |sharpest, bend| bend.abs().max(sharpest))
}

#[test]
fn a_hole_far_wider_than_tile_and_halo_shows_no_squares_or_steps() {
    let folder = Folder::new();
    let radius = |x: f64, y: f64| (x - 110.0).hypot(y - 110.0);
    let truth = grid(220, 220, |x, y| 0.5 * x + 20.0 * (y / 50.0).sin());
    let gappy = punched(&truth, |x, y| radius(x, y) < 75.0);
    folder.float("in.tif", &gappy);
    folder.run("fill in.tif whole.tif");
    folder.run("fill in.tif tiled.tif --tile-size 32 --halo 8");
    let (whole, tiled) = (folder.read("whole.tif"), folder.read("tiled.tif"));
    // The field rises by 0.5 a cell, so a step of a fifth of that would not show.
    assert!(sharpest_bend(&tiled, |x, y| radius(x, y) < 75.0) < 0.1);
    assert!(rmse(&tiled, &whole, &gappy) < 0.3);
}

#[test]
fn an_outlier_on_the_rim_of_a_hole_in_a_ramp_casts_no_rays_or_rings() {
    let folder = Folder::new();
    let radius = |x: f64, y: f64| (x - 80.0).hypot(y - 80.0);
    let ramp = grid(160, 160, |x, y| x + 0.5 * y);
    let mut gappy = punched(&ramp, |x, y| radius(x, y) < 50.0);
    gappy[[80, 30]] += 60.0;
    folder.float("in.tif", &gappy);
    folder.run("fill in.tif out.tif");
    let filled = folder.read("out.tif");
    assert!(
        sharpest_bend(&filled, |x, y| radius(x, y) < 50.0 && (x - 30.0).hypot(y - 80.0) > 3.0)
            < 0.1
    );
    assert!(rmse(&filled, &ramp, &gappy) < 1.0);
}

#[test]
fn files_have_the_same_bytes_at_any_thread_count() {
    let folder = Folder::new();
    let (_, gappy) = folder.scene("plain.tif", 600, 300);
    folder.tiff::<f32>("in.tif", &[&gappy], Some(-9999.0), &["COMPRESS=DEFLATE"]);
    folder.tiff::<u8>("codes.tif", &[&gappy.mapv(|value| (value / 8.0).round())], Some(0.0), &[]);
    let jobs = [("in", "auto"), ("in", "ising"), ("in", "potts --runs 2"), ("codes", "soft-potts")];
    for (number, (input, model)) in jobs.into_iter().enumerate() {
        let run = |threads: usize| {
            let name = format!("out{number}_{threads}");
            folder.run(&format!(
                "fill {input}.tif {name}.tif --model {model} --tile-size 100 -j {threads}"
            ));
            ["", "_class", "_uncertainty"].map(|layer| folder.bytes(&format!("{name}{layer}.tif")))
        };
        assert!(run(1) == run(5), "{model}");
    }
}

#[test]
fn values_do_not_depend_on_which_layers_are_written() {
    let folder = Folder::new();
    folder.scene("in.tif", 300, 100);
    let [all, one] = ["all.tif", "one.tif --write value"]
        .map(|output| folder.json(&format!("fill in.tif {output}"))["expected_rmse"].as_f64());
    assert!(all.is_some() && all == one, "{all:?} and {one:?}");
    assert_eq!(folder.read("all.tif"), folder.read("one.tif"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_vast_and_nearly_empty_scene_stays_within_the_memory_limit_and_stays_sparse() {
    let folder = Folder::new();
    let options = RasterCreationOptions::from_iter(["TILED=YES", "SPARSE_OK=TRUE"]);
    let driver = DriverManager::get_driver_by_name("GTiff").unwrap();
    let dataset = driver
        .create_with_band_type_with_options::<u8, _>(
            folder.path("in.tif"),
            20_000,
            20_000,
            1,
            &options,
        )
        .unwrap();
    let mut band = dataset.rasterband(1).unwrap();
    band.set_no_data_value(Some(0.0)).unwrap();
    let island = grid(1000, 1000, |x, y| if cloudy(x, y, 0) { 0.0 } else { hills(x, y) });
    band.write(
        (9_000, 4_000),
        (1000, 1000),
        &mut Buffer::new((1000, 1000), island.iter().copied().collect()),
    )
    .unwrap();
    drop(dataset);

    assert!(folder.peak_megabytes("fill in.tif out.tif --memory 200M --write value -q") < 200);
    assert!(folder.bytes("out.tif").len() < 5 << 20);
    let row = folder
        .open("out.tif")
        .rasterband(1)
        .unwrap()
        .read_as::<u8>((8_880, 4_500), (1_000, 1), (1_000, 1), None)
        .unwrap();
    assert!(
        row.data()[..20].iter().all(|&cell| cell == 0)
            && row.data()[30..].iter().all(|&cell| cell > 0)
    );
}

#[test]
fn a_large_plain_file_holds_the_same_as_one_that_is_written_block_by_block() {
    use gdal::Metadata;
    let folder = Folder::new();
    // Over 16 MB in Float32, with cells that are left, and ragged blocks at two edges.
    let is_gap = |x: f64, y: f64| (x > 1_800.0 && y > 1_700.0) || (y < 300.0 && cloudy(x, y, 0));
    let values = punched(&grid(2_100, 2_050, |x, y| (0.01 * x).sin() + 0.001 * y), is_gap);
    let mut input = folder.float("in.tif", &values);
    input.set_metadata_item("NOTE", "a < b & \"c\"", "").unwrap();
    input.rasterband(1).unwrap().set_scale(0.5).unwrap();
    drop(input);
    folder.run("fill in.tif reserved.tif");
    // Any creation option leaves the layout to GDAL, and this one changes nothing else.
    folder.run("fill in.tif appended.tif --co TILED=YES");
    for layer in ["", "_uncertainty"] {
        let [reserved, appended] = ["reserved", "appended"].map(|stem| {
            let name = format!("{stem}{layer}.tif");
            let (dataset, cells) = (folder.open(&name), folder.read(&name));
            let band = dataset.rasterband(1).unwrap();
            let place = (dataset.geo_transform().unwrap(), dataset.projection());
            let items = (dataset.metadata_domain(""), band.metadata_domain(""));
            assert!(gaps_in(&cells) > 0 && gaps_in(&cells) < gaps_in(&values));
            ((place, items, band.no_data_value(), band.scale()), cells.mapv(f64::to_bits))
        });
        assert_eq!(reserved.0, appended.0);
        assert!(reserved.1 == appended.1, "{layer}");
    }
}
