//! What is new in `sim`.

use serde_json::json;

use crate::fields;
use crate::folders::{self, QC};

#[test]
fn gaussian_noise_is_swept() {
    let folder = folders::empty();
    let line = "sim --code ldpc2 --decoder belief,min-sum --ebn0 -2,9 --trials 20 --iterations 10";
    let report = folder.ok(&format!("{line} --zeros --json")).json();
    assert_eq!(report["channel"], "gaussian");
    let points = fields::list(&report["points"]);
    assert_eq!(points.len(), 4);
    for point in points {
        fields::numbers(point, "ebn0 bit_error_rate mbit_per_second");
        assert_eq!(point["failures"], if point["ebn0"] == -2 { 20 } else { 0 }, "{point}");
    }

    let run = folder.ok(&format!("{line} --csv"));
    let headings = "code,decoder,ebn0,trials,failures,refusals,miscorrections,wrong_symbols,\
        failure_rate,rate_low,rate_high,bit_error_rate";
    assert!(run.text().starts_with(headings), "{}", run.text());
}

#[test]
fn a_quasi_cyclic_matrix_is_read() {
    let folder = folders::empty();
    folder.write("h.qc", QC);
    let report = folder.ok("sim --json --code qc:h.qc --ebn0 5 --trials 10").json();
    let code = &report["codes"][0];
    fields::includes(code, json!({"code": "qc:h.qc", "n": 35, "k": 21, "punctured": 7}));
    fields::list(&code["skipped_decoders"]);
}
