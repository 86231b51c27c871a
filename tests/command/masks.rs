use gdal::raster::{Buffer, ColorInterpretation};

use crate::support::*;

#[test]
fn a_mask_that_calls_nodata_valid_does_not_make_it_data() {
    let folder = Folder::new();
    let (_, gappy) = folder.scene("in.tif", 60, 60);
    folder.tiff::<u8>("mask.tif", &[&grid(60, 60, |_, y| f64::from(y != 30.0))], None, &[]);
    let report = folder.json("fill in.tif out.tif --mask mask.tif");
    assert_eq!(report["filled"], gaps_in(&punched(&gappy, |_, y| y == 30.0)));
    assert!(folder.read("out.tif").iter().all(|&value| value > 25.0));
}

#[test]
fn quality_bits_and_values_name_the_cloudy_cells() {
    let folder = Folder::new();
    folder.float("in.tif", &grid(40, 40, hills));
    // Clear, cloud and shadow as Landsat has them, and 1 for fill, which is the layer's own nodata.
    let quality = grid(40, 40, |x, _| {
        [21_824.0, 22_280.0, 21_824.0, 23_888.0, 21_824.0, 1.0, 21_824.0, 21_824.0][x as usize % 8]
    });
    folder.tiff::<u16>("qa.tif", &[&quality], Some(1.0), &[]);
    assert_eq!(folder.json("fill in.tif a.tif --mask qa.tif --mask-bits 3,4")["filled"], 400);
    assert_eq!(
        folder.json("fill in.tif b.tif --mask qa.tif --mask-values 1,22000..24000")["filled"],
        600
    );
}

#[test]
fn a_mask_on_another_grid_or_crs_is_resampled_with_a_notice_and_a_distant_one_refused() {
    let folder = Folder::new();
    folder.float("in.tif", &grid(60, 60, hills));
    let classes =
        grid(
            30,
            30,
            |x, y| if (5.0..10.0).contains(&x) && (12.0..14.0).contains(&y) { 9.0 } else { 4.0 },
        );
    // Zone 33 south has the same cells ten thousand kilometres further north.
    for (north, epsg) in [(4_000_000.0, 32633), (14_000_000.0, 32733)] {
        place(
            &mut folder.tiff::<u8>("scl.tif", &[&classes], None, &[]),
            [500_000.0, 60.0, 0.0, north, 0.0, -60.0],
            epsg,
        );
        assert_says(
            &folder.run(
                "fill in.tif out.tif --mask scl.tif --mask-values 3,8,9 --write flag --overwrite",
            ),
            &["scl.tif", "nearest cell"],
        );
        assert_eq!(
            folder.read("out_flag.tif"),
            grid(60, 60, |x, y| 1.0
                + f64::from((10.0..20.0).contains(&x) && (24.0..28.0).contains(&y)))
        );
    }
    place(&mut folder.tiff::<u8>("scl.tif", &[&classes], None, &[]), UTM, 32634);
    folder.refuses(1, "fill in.tif no.tif --mask scl.tif", &["scl.tif", "does not overlap"]);
}

#[test]
fn a_masked_cloud_that_is_left_becomes_nodata() {
    let folder = Folder::new();
    folder.float("in.tif", &grid(60, 20, hills));
    folder.tiff::<u8>("mask.tif", &[&grid(60, 20, |x, _| f64::from(x < 30.0))], None, &[]);
    folder.run("fill in.tif out.tif --mask mask.tif -d 10");
    assert_eq!(gaps_in(&folder.read("out.tif")), 20 * 20);
}

#[test]
fn nodata_and_stray_nan_and_infinity_are_all_filled() {
    let folder = Folder::new();
    let mut values = grid(30, 30, hills);
    (values[[3, 3]], values[[9, 9]], values[[20, 4]]) = (-9999.0, NAN, f64::INFINITY);
    folder
        .tiff::<f32>("in.tif", &[&values], None, &[])
        .rasterband(1)
        .unwrap()
        .set_no_data_value(Some(-9999.0))
        .unwrap();
    assert_eq!(folder.json("fill in.tif out.tif")["filled"], 3);
    assert!(folder.read("out.tif").iter().all(|value| (25.0..75.0).contains(value)));
}

#[test]
fn an_undeclared_marker_gets_a_warning_that_suggests_the_flag() {
    let folder = Folder::new();
    for marker in ["-9999", "-3.4e38"] {
        folder.tiff::<f32>(
            "in.tif",
            &[&grid(
                50,
                50,
                |x, y| if cloudy(x, y, 0) { marker.parse().unwrap() } else { hills(x, y) },
            )],
            None,
            &[],
        );
        assert_says(
            &folder.run("fill in.tif out.tif --overwrite"),
            &[&format!("add --nodata {}", &marker[..4])],
        );
        assert!(
            !folder
                .run(&format!("fill in.tif out.tif --overwrite --nodata {marker}"))
                .contains("add --nodata")
        );
        assert!(folder.read("out.tif").iter().all(|&value| value > 25.0));
    }
}

#[test]
fn a_range_of_fill_codes_is_never_used_as_data() {
    let folder = Folder::new();
    folder.tiff::<u8>(
        "in.tif",
        &[&grid(50, 50, |x, y| if cloudy(x, y, 0) { 249.0 + x % 7.0 } else { hills(x, y) })],
        None,
        &[],
    );
    folder.run("fill in.tif out.tif --nodata 249..255");
    assert!(folder.read("out.tif").iter().all(|&value| value <= 100.0));
}

#[test]
fn alpha_and_mask_bands_mark_gaps_and_are_brought_up_to_date() {
    let folder = Folder::new();
    let seen = grid(60, 40, |x, y| if x >= 40.0 || cloudy(x, y, 0) { 0.0 } else { 255.0 });
    let colour = grid(60, 40, hills) * &seen / 255.0;
    folder.tiff::<u8>(
        "alpha.tif",
        &[&colour, &colour, &colour, &seen],
        None,
        &["PHOTOMETRIC=RGB", "ALPHA=YES"],
    );
    let masked = folder.tiff::<u8>("masked.tif", &[&colour, &colour, &colour], None, &[]);
    masked.rasterband(1).unwrap().create_mask_band(true).unwrap();
    let mut mask = Buffer::new((60, 40), seen.iter().copied().collect());
    masked
        .rasterband(1)
        .unwrap()
        .open_mask_band()
        .unwrap()
        .write((0, 0), (60, 40), &mut mask)
        .unwrap();
    drop(masked);
    for name in ["alpha", "masked"] {
        let report = folder.json(&format!("fill {name}.tif {name}_out.tif -d 10"));
        let filled = folder.band(&format!("{name}_out.tif"), 2);
        assert_eq!(report["bands"][1]["left"], gaps_in(&filled));
        assert!(
            filled.slice(s![.., ..42]).iter().all(|&value| value > 25.0)
                && filled[[0, 59]].is_nan()
        );
        assert_eq!(folder.open(&format!("{name}_out_uncertainty.tif")).raster_count(), 3);
    }
    assert_eq!(
        folder.open("alpha_out.tif").rasterband(4).unwrap().color_interpretation(),
        ColorInterpretation::AlphaBand
    );
}
