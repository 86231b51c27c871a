use crate::support::*;

#[test]
fn holes_only_fills_the_hole_and_leaves_the_collar_at_any_tile_size() {
    let folder = Folder::new();
    let radius = |x: f64, y: f64| (x - 50.0).hypot(y - 50.0);
    folder.float(
        "in.tif",
        &punched(&grid(100, 100, hills), |x, y| !(12.0..45.0).contains(&radius(x, y))),
    );
    for size in [8, 13, 50, 256] {
        folder.run(&format!("fill in.tif out.tif --holes-only --tile-size {size} --overwrite"));
        assert_eq!(
            folder.read("out.tif").mapv(f64::is_nan),
            grid(100, 100, radius).mapv(|radius| radius >= 45.0)
        );
    }
}

#[test]
fn stripes_that_run_into_the_sea_are_filled_from_land_only() {
    let folder = Folder::new();
    let gappy =
        punched(&grid(80, 60, |x, y| if x < 50.0 { hills(x, y) } else { -5000.0 }), |_, y| {
            y % 12.0 > 8.0
        });
    folder.float("in.tif", &gappy);
    folder.tiff::<u8>("land.tif", &[&grid(80, 60, |x, _| f64::from(x < 50.0))], None, &[]);
    let ring =
        "[[500000,4000000],[501500,4000000],[501500,3998200],[500000,3998200],[500000,4000000]]";
    let crs = r#""crs":{"type":"name","properties":{"name":"EPSG:32633"}}"#;
    folder.write("land.geojson", format!(r#"{{"type":"Polygon",{crs},"coordinates":[{ring}]}}"#));
    for area in ["land.tif", "land.geojson"] {
        assert_says(
            &folder.run(&format!("fill in.tif out.tif --area {area} --overwrite --tile-size 32")),
            &["1,800 outside --area"],
        );
        let filled = folder.read("out.tif");
        assert!(filled.slice(s![.., ..50]).iter().all(|&value| value > 25.0));
        assert!(
            filled
                .slice(s![.., 50..])
                .iter()
                .zip(gappy.slice(s![.., 50..]))
                .all(|(a, b)| a.to_bits() == b.to_bits())
        );
    }
}

#[test]
fn polygons_in_another_crs_are_reprojected_and_distant_ones_refused() {
    let folder = Folder::new();
    folder.scene("in.tif", 80, 60);
    let polygon = |west: f64| {
        format!(
            r#"{{"type":"Polygon","coordinates":[[[{west},36],[{west},37],[15.0133,37],[15.0133,36],[{west},36]]]}}"#
        )
    };
    folder.write("west.geojson", polygon(14.0));
    // The scene starts on the central meridian, 15 degrees east, and 0.0133 degrees are 40 cells.
    assert_eq!(folder.json("fill in.tif out.tif --area west.geojson")["left"], 40 * 60);
    folder.write("far.geojson", polygon(14.0).replace("36]", "38]"));
    folder.refuses(1, "fill in.tif no.tif --area far.geojson", &["far.geojson", "do not overlap"]);
}

#[test]
fn max_distance_counts_what_it_leaves_and_names_the_flag() {
    let folder = Folder::new();
    folder.float(
        "in.tif",
        &punched(&grid(70, 70, hills), |x, y| {
            (20.0..50.0).contains(&x) && (20.0..50.0).contains(&y)
        }),
    );
    assert_says(
        &folder.run("fill in.tif out.tif --max-distance 10 --tile-size 16"),
        &["100 further than --max-distance 10"],
    );
    assert!(
        ["out", "out_class", "out_uncertainty"]
            .iter()
            .all(|name| gaps_in(&folder.read(&format!("{name}.tif"))) == 100)
    );
}

#[test]
fn distance_is_euclidean_far_beyond_the_halo() {
    let folder = Folder::new();
    folder.float("in.tif", &grid(700, 300, |x, y| if (x, y) == (601.0, 7.0) { 1.0 } else { NAN }));
    folder.run("fill in.tif out.tif -d 290.5 --tile-size 64");
    assert_eq!(
        folder.read("out.tif").mapv(f64::is_nan),
        grid(700, 300, |x, y| (x - 601.0).hypot(y - 7.0)).mapv(|distance| distance > 290.5)
    );
}

#[test]
fn max_gap_size_leaves_all_of_a_large_gap_also_across_tile_edges() {
    let folder = Folder::new();
    let square = |x: f64, y: f64, corner: f64, side: f64| {
        [x, y].iter().all(|at| (corner..corner + side).contains(at))
    };
    folder.float(
        "in.tif",
        &punched(&grid(70, 70, hills), |x, y| square(x, y, 15.0, 2.0) || square(x, y, 31.0, 20.0)),
    );
    assert_says(
        &folder.run("fill in.tif out.tif --max-gap-size 10 --tile-size 16"),
        &["filled 4 of", "400 in gaps larger than --max-gap-size 10"],
    );
    assert_eq!(gaps_in(&folder.read("out.tif")), 400);
}

#[test]
fn a_global_grid_wraps_and_a_regional_one_does_not() {
    let folder = Folder::new();
    let truth =
        grid(181, 90, |x, y| 50.0 + 20.0 * (x * std::f64::consts::TAU / 181.0).sin() + 0.1 * y);
    let gappy = punched(&truth, |x, y| !(12.0..169.0).contains(&x) && (10.0..80.0).contains(&y));
    let step = |west: f64, cell: f64| {
        place(&mut folder.float("in.tif", &gappy), [west, cell, 0.0, 45.0, 0.0, -1.0], 4326);
        folder.run("fill in.tif out.tif --overwrite --tile-size 64");
        let filled = folder.read("out.tif");
        (filled[[45, 0]] - filled[[45, 180]] - (truth[[45, 0]] - truth[[45, 180]])).abs()
    };
    assert!(step(0.0, 360.0 / 181.0) < 0.2 && step(-180.0, 360.0 / 181.0) < 0.2);
    assert!(step(0.0, 1.0) > 3.0);
}

#[test]
fn info_foretells_what_fill_does() {
    let folder = Folder::new();
    folder.float("in.tif", &punched(&grid(90, 70, hills), |x, y| x > 59.0 || cloudy(x, y, 0)));
    let (info, filled) =
        (folder.json("info in.tif -d 10"), folder.json("fill in.tif out.tif -d 10"));
    assert_eq!(
        (&info["bands"][0]["to_fill"], &info["bands"][0]["left_because"]),
        (&filled["filled"], &filled["bands"][0]["left_because"])
    );
    assert!((29.0..36.0).contains(&info["bands"][0]["deepest"].as_f64().unwrap()));
    assert_says(
        &folder.exits(0, "info in.tif -d 10").0,
        &["90 x 70", "UTM zone 33N", "-9999", "% gaps", "spartan", "--max-distance 10"],
    );
}
