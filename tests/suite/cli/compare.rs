//! `compare`.

use super::*;

#[test]
fn compare_reports_plots_and_advises() {
    let (desk, samples) = (Desk::new(), lines(&events(1, 400)));
    let tables = desk.text("compare --svg plot.svg", &samples);
    assert!(tables.contains("Trained on 200 messages") && tables.contains("brotli-5"));
    let advice: Vec<_> = tables.lines().skip_while(|line| !line.starts_with("To ")).collect();
    assert!(advice[0].contains("as fast as zstd-3") && advice[6].contains("fewest bytes"));
    assert!(advice[10].contains("Packer::new(Config::new(Algorithm::Quick).model("), "{advice:?}");
    assert!(desk.get("plot.svg").unwrap().starts_with(b"<svg"));

    let report: serde_json::Value =
        serde_json::from_slice(&desk.run("compare --json", &samples)).unwrap();
    assert_eq!(report["alone"]["best"]["codec"], "quick + model");
    assert_eq!(report["alone"]["best"]["codec"], report["alone"]["results"][0]["codec"]);
    assert!(report["alone"]["best_at_zstd_speed"]["rust"].is_string());
    assert!(tables.contains("predict + model") && tables.contains("quick + model"));
    assert!(
        report["stream"]["results"][0]["bytes_per_message"].as_f64()
            < report["raw_bytes_per_message"].as_f64()
    );
}

#[test]
fn a_batch_helps_the_peers_on_a_stream_and_changes_nothing_else() {
    let (desk, samples) = (Desk::new(), lines(&events(1, 410)));
    let [single, batched] = ["compare --json", "compare --json --batch 10"].map(|line| {
        serde_json::from_slice::<serde_json::Value>(&desk.run(line, &samples)).unwrap()
    });
    assert!(batched["batch"] == 10 && batched["read"] == "410 messages as lines");
    for setting in ["stream", "alone"] {
        let rows = batched[setting]["results"].as_array().unwrap();
        for before in single[setting]["results"].as_array().unwrap() {
            let after = rows.iter().find(|row| row["codec"] == before["codec"]).unwrap();
            let [old, new] = [before, after].map(|row| row["bytes_per_message"].as_f64().unwrap());
            let is_helped = setting == "stream" && before["ours"] == false;
            assert!(if is_helped { new < old } else { new == old }, "{before} {after}");
        }
    }
    desk.fails(2, "compare --batch 0", &samples, "--batch");
}
