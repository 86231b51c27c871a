use crate::support::*;

#[test]
fn one_bad_file_does_not_stop_the_rest_and_the_batch_can_be_resumed() {
    let folder = Folder::new();
    folder.scene("a.tif", 30, 30);
    folder.scene("c.tif", 30, 30);
    folder.write("b.tif", "not a raster");
    let (json, said) = folder.exits(1, "fill a.tif b.tif c.tif --output-dir out --json");
    assert_says(&said, &["cannot read b.tif", "2 filled, 0 skipped, 1 failed"]);
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&json).unwrap()["files"][1]["status"],
        "failed"
    );
    assert_eq!(gaps_in(&folder.read("out/c.tif")), 0);

    folder.scene("b.tif", 30, 30);
    folder.write("out/a.tif", "kept");
    std::fs::remove_file(folder.path("out/c.tif")).unwrap();
    assert_says(
        &folder.run("fill a.tif b.tif c.tif --output-dir out --skip-existing"),
        &["2 filled, 1 skipped, 0 failed"],
    );
    assert_eq!(
        (folder.bytes("out/a.tif"), folder.read("out/b.tif")),
        (b"kept".to_vec(), folder.read("out/c.tif"))
    );
}

#[test]
fn clashing_output_names_are_caught_before_any_work() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("other")).unwrap();
    for name in ["first.tif", "a.tif", "other/a.tif", "a_class.tif"] {
        folder.scene(name, 20, 20);
    }
    folder.refuses(
        2,
        "fill first.tif a.tif other/a.tif --output-dir out",
        &["other/a.tif", "both be written"],
    );
    folder.refuses(2, "fill first.tif a.tif a_class.tif --output-dir out", &["out/a_class.tif"]);
}

#[test]
fn each_input_keeps_its_format_if_we_write_it_and_else_becomes_a_geotiff() {
    let folder = Folder::new();
    folder.scene("in.tif", 20, 20);
    folder.translate("in.tif", "netCDF", "a.nc4");
    folder.translate("in.tif", "AAIGrid", "b.asc");
    folder.run("fill a.nc4 b.asc --output-dir out --write value");
    assert_eq!(
        ["out/a.nc4", "out/b.tif"].map(|name| folder.open(name).driver().short_name()),
        ["netCDF", "GTiff"]
    );
}
