use gdal::{Dataset, DriverManager, Metadata};

use crate::support::*;

#[test]
fn other_formats_fill_like_a_geotiff() {
    let folder = Folder::new();
    let (truth, gappy) = folder.scene("in.tif", 60, 50);
    let formats = [
        ("VRT", "in.vrt"),
        ("AAIGrid", "in.asc"),
        ("GRIB", "in.grb2"),
        ("ENVI", "in.img"),
        ("HDF4Image", "in.hdf"),
    ];
    // Some builds of GDAL lack HDF4.
    for (driver, name) in formats.into_iter().filter(|format| {
        format.0 != "HDF4Image" || DriverManager::get_driver_by_name(format.0).is_ok()
    }) {
        folder.translate("in.tif", driver, name);
        assert_eq!(
            folder.json(&format!("fill {name} out.tif --overwrite"))["filled"],
            gaps_in(&gappy),
            "{name}"
        );
        assert!(rmse(&folder.read("out.tif"), &truth, &gappy) < 1.0, "{name}");
        assert_eq!(
            folder.open("out.tif").geo_transform().unwrap(),
            folder.open(name).geo_transform().unwrap()
        );
    }
}

#[test]
fn a_variable_of_an_hdf5_file_is_chosen_by_name() {
    let folder = Folder::new();
    let mut file = netcdf::create(folder.path("in.h5")).unwrap();
    file.add_dimension("n", 20).unwrap();
    for name in ["rain", "quality"] {
        let mut variable = file.add_variable::<f32>(name, &["n", "n"]).unwrap();
        variable.put_attribute("missing_value", -1f32).unwrap();
        variable
            .put_values(
                &(0..400).map(|cell| if cell == 210 { -1.0 } else { 5.0 }).collect::<Vec<f32>>(),
                ..,
            )
            .unwrap();
    }
    drop(file);
    folder.refuses(1, "fill in.h5 out.tif", &["rain", "quality", "--variable"]);
    assert_eq!(folder.json("fill in.h5 out.tif --variable rain")["filled"], 1);
    assert_eq!(folder.read("out.tif").sum(), 2000.0);
}

#[test]
fn a_geotiff_becomes_a_netcdf_in_the_same_place() {
    let folder = Folder::new();
    let (_, gappy) = folder.scene("in.tif", 60, 50);
    for (transform, epsg) in [
        (UTM, 32633),
        ([10.0, 0.25, 0.0, 50.0, 0.0, -0.25], 4326),
        ([500_000.0, 28.0, 5.0, 4_000_000.0, 5.0, -28.0], 32633),
    ] {
        place(&mut folder.float("in.tif", &gappy), transform, epsg);
        folder.run("fill in.tif out.tif --overwrite");
        folder.run("fill in.tif out.nc --overwrite");
        for (variable, file) in [
            ("Band1", "out.tif"),
            ("Band1_class", "out_class.tif"),
            ("Band1_uncertainty", "out_uncertainty.tif"),
        ] {
            let dataset =
                Dataset::open(format!("NETCDF:\"{}\":{variable}", folder.path("out.nc").display()))
                    .unwrap();
            assert_eq!(
                (
                    dataset.geo_transform().unwrap(),
                    dataset.spatial_ref().unwrap().auth_code().unwrap()
                ),
                (transform, epsg as i32)
            );
            assert!(
                dataset
                    .rasterband(1)
                    .unwrap()
                    .read_band_as::<f64>()
                    .unwrap()
                    .data()
                    .iter()
                    .eq(&folder.read(file))
            );
        }
    }
}

#[test]
fn bands_with_different_nodata_share_the_first_in_a_geotiff() {
    let folder = Folder::new();
    let half = punched(&grid(40, 10, hills), |x, _| x >= 20.0);
    let band = |(number, nodata): (usize, f64)| {
        folder.tiff::<f32>(&format!("{number}.tif"), &[&half], Some(nodata), &[]);
        let source = format!(
            r#"<SimpleSource><SourceFilename relativeToVRT="1">{number}.tif</SourceFilename></SimpleSource>"#
        );
        format!(
            r#"<VRTRasterBand dataType="Float32" band="{number}"><NoDataValue>{nodata}</NoDataValue>{source}</VRTRasterBand>"#
        )
    };
    folder.write(
        "in.vrt",
        format!(
            r#"<VRTDataset rasterXSize="40" rasterYSize="10">{}</VRTDataset>"#,
            [(1, -1.0), (2, -2.0)].map(band).concat()
        ),
    );
    folder.run("fill in.vrt out.tif -d 5");
    assert_eq!([1, 2].map(|band| gaps_in(&folder.band("out.tif", band))), [150, 150]);
}

#[test]
fn a_cog_is_a_cog_and_a_lossy_compression_is_not_kept() {
    let folder = Folder::new();
    folder.tiff::<u8>("in.tif", &[&grid(64, 64, hills)], None, &["COMPRESS=JPEG"]);
    folder.run("fill in.tif out.tif -f cog");
    let item = |key| folder.open("out.tif").metadata_item(key, "IMAGE_STRUCTURE").unwrap();
    assert_eq!(
        (item("LAYOUT"), item("COMPRESSION"), folder.read("out.tif")),
        ("COG".into(), "DEFLATE".into(), folder.read("in.tif"))
    );
}

#[test]
fn signed_bytes_keep_their_sign() {
    let folder = Folder::new();
    let mut file = netcdf::create(folder.path("in.nc")).unwrap();
    file.add_dimension("n", 20).unwrap();
    let mut variable = file.add_variable::<i8>("anomaly", &["n", "n"]).unwrap();
    variable.set_fill_value(-128i8).unwrap();
    variable
        .put_values(
            &(0..400)
                .map(|cell| if cell % 20 == 10 { -128 } else { (cell % 20 - 10) as i8 * 3 })
                .collect::<Vec<i8>>(),
            ..,
        )
        .unwrap();
    drop(file);
    folder.run("fill in.nc out.tif");
    assert_eq!(folder.json("info out.tif")["bands"][0]["range"], serde_json::json!([-30.0, 27.0]));
    assert!(folder.read("out.tif").column(10).iter().all(|&value| value == 0.0));
}

#[test]
fn many_bands_interleaved_by_pixel_are_filled_as_if_they_were_apart() {
    let folder = Folder::new();
    let band = |band: u64| {
        punched(&grid(90, 70, |x, y| hills(x, y) + band as f64), |x, y| cloudy(x, y, band))
    };
    let bands: Vec<_> = (0..40).map(band).collect();
    let fill = |options: &[&str]| {
        folder.tiff::<f32>("in.tif", &bands.iter().collect::<Vec<_>>(), Some(-9999.0), options);
        folder.run("fill in.tif out.tif --band 1,17,40 --overwrite");
        [1, 2, 3].map(|band| folder.band("out.tif", band))
    };
    let apart = fill(&["INTERLEAVE=BAND"]);
    assert!(apart == fill(&["INTERLEAVE=PIXEL", "COMPRESS=LZW"]));
    assert!(apart == fill(&["INTERLEAVE=PIXEL", "TILED=YES", "BLOCKXSIZE=32", "BLOCKYSIZE=48"]));
}
