use crate::support::*;

#[test]
fn a_scene_without_gaps_is_copied_and_every_layer_written() {
    let folder = Folder::new();
    folder.float("in.tif", &grid(30, 20, hills));
    assert_says(&folder.run("fill in.tif out.tif"), &["no gaps"]);
    assert_eq!(folder.read("out.tif"), folder.read("in.tif"));
    assert_eq!(
        (folder.read("out_uncertainty.tif").sum(), gaps_in(&folder.read("out_class.tif"))),
        (0.0, 0)
    );
}

#[test]
fn a_band_without_observations_is_left_and_reported_while_the_others_are_filled() {
    let folder = Folder::new();
    let gappy = punched(&grid(40, 40, hills), |x, y| cloudy(x, y, 0));
    folder.tiff::<f32>("in.tif", &[&gappy, &grid(40, 40, |_, _| NAN), &gappy], Some(-9999.0), &[]);
    assert_says(&folder.run("fill in.tif out.tif"), &["band 2: no observations"]);
    assert_eq!([1, 2, 3].map(|band| gaps_in(&folder.band("out.tif", band))), [0, 1600, 0]);
}

#[test]
fn one_row_one_column_one_observation_and_a_constant_get_a_sensible_fill_from_every_model() {
    let folder = Folder::new();
    let line = |at: f64| if (20.0..23.0).contains(&at) { NAN } else { at };
    let scenes = [
        (grid(50, 1, |x, _| line(x)), 21.0, 7.0),
        (grid(1, 50, |_, y| line(y)), 21.0, 7.0),
        (grid(9, 7, |x, y| if x + y == 0.0 { 4.5 } else { NAN }), 4.5, 0.0),
        (grid(2, 1, |x, _| if x == 0.0 { -3.0 } else { NAN }), -3.0, 0.0),
        (grid(60, 60, |x, y| if cloudy(x, y, 0) { NAN } else { 7.25 }), 7.25, 0.0),
    ];
    for (gappy, expected, tolerance) in scenes {
        folder.float("in.tif", &gappy);
        for model in ["auto", "soft-potts", "ising", "potts", "clock", "xy", "knn", "fknn", "svm"] {
            folder.run(&format!("fill in.tif out.tif --overwrite --model {model}"));
            let (filled, uncertainty) =
                (folder.read("out.tif"), folder.read("out_uncertainty.tif"));
            assert!(
                mean_in_gaps(&gappy, |cell| (filled[cell] - expected).abs()) <= tolerance,
                "{model} on {:?}",
                gappy.dim()
            );
            assert!(uncertainty.iter().all(|&stated| stated >= 0.0 && stated.is_finite()));
        }
    }
}

#[test]
fn a_nearly_empty_scene_falls_back_to_safe_settings_and_says_so() {
    let folder = Folder::new();
    let truth = grid(80, 80, hills);
    let gappy = punched(&truth, |x, y| noise(x, y, 1) > 0.004);
    folder.float("in.tif", &gappy);
    assert_says(&folder.run("fill in.tif out.tif"), &["too few observations", "safe settings"]);
    let (filled, half_width) = (folder.read("out.tif"), folder.read("out_uncertainty.tif"));
    assert!(coverage(&filled, &half_width, &truth, &gappy) > 0.95);
}

#[test]
fn values_at_the_ends_of_the_float64_range_do_not_overflow() {
    let folder = Folder::new();
    for size in [1e-300, 8e306] {
        let truth = grid(40, 40, |x, y| (hills(x, y) - 50.0) * size);
        let gappy = punched(&truth, |x, y| cloudy(x, y, 0));
        folder.tiff::<f64>("in.tif", &[&gappy], None, &[]);
        folder.run("fill in.tif out.tif --overwrite");
        assert!(rmse(&(folder.read("out.tif") / size), &(truth / size), &gappy) < 2.0);
    }
}

/// Any size, emptiness, tiling and model must keep observations and fill within their range.
#[test]
fn random_small_scenes_keep_their_observations_and_are_filled_within_range() {
    use spinfill::{Model, Options};
    for seed in 0..150 {
        let draw = |index: f64, below: f64| (noise(index, 0.0, seed) * below) as usize;
        let missing = noise(0.0, 1.0, seed).sqrt();
        let gappy = punched(
            &grid(1 + draw(0.0, 70.0), 1 + draw(1.0, 70.0), |x, y| hills(x, y).round()),
            |x, y| x + y > 0.0 && noise(x, y, seed) < missing,
        );
        let mut options = Options::default();
        options.model =
            [Model::Auto, Model::SoftPotts, Model::Ising, Model::Potts, Model::Xy, Model::Fknn]
                [seed as usize % 6];
        (options.tile_size, options.halo) =
            (8 + draw(2.0, 60.0), (seed % 4 == 0).then(|| 2 + draw(3.0, 20.0)));
        (options.classes, options.seed, options.threads) = (2 + draw(4.0, 20.0), seed, Some(1));
        let filled = spinfill::fill(gappy.view(), None, &options).unwrap();
        let range = gappy.fold(f64::MAX, |low, &value| low.min(value))
            ..=gappy.fold(f64::MIN, |high, &value| high.max(value));
        assert!(
            gappy
                .iter()
                .zip(&filled.value)
                .all(|(given, value)| given == value || (given.is_nan() && range.contains(value))),
            "seed {seed}"
        );
        assert!(
            filled
                .class
                .iter()
                .flatten()
                .all(|&class| (1..=options.classes).contains(&class.into()))
        );
        assert!(filled.uncertainty.iter().all(|stated| stated.is_finite()), "seed {seed}");
    }
}
