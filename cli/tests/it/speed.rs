//! `chipwire speed`.

use crate::sandbox::Sandbox;

#[test]
fn json_has_a_rate_for_each_workload_and_path() {
    let report = Sandbox::new().run("speed --json --seconds 0.01").succeeds().json();
    let mut entries = report.as_array().unwrap().iter();
    for workload in ["W1", "W2", "W3", "W4", "W5"] {
        for path in ["single", "batch"] {
            let entry = entries.next().unwrap();
            assert!(entry["workload"] == workload && entry["path"] == path, "{entry}");
            assert!(entry["ops_per_second"].as_f64().unwrap() > 0.0, "{entry}");
        }
    }
    assert_eq!(entries.next(), None);
}

#[test]
fn a_backend_is_chosen_by_name() {
    let sandbox = Sandbox::new();
    let table = sandbox.run("speed --backend Portable --seconds 0.01").succeeds().stdout;
    assert!(table.contains("backend portable") && table.contains("W3  SM4 card key"), "{table}");
    sandbox.run("speed --backend mmx").fails(2, "this processor can run: ");
}
