//! The Autobahn test suite, against the examples `ws_echo` and `ws_echo_client`.
//!
//! `WSTEST` names its program, which `.ci/autobahn` installs. A few cases of each group are run,
//! unless `AUTOBAHN_CASES` lists others, such as `*` for all.

use std::{collections::BTreeMap, env, fs, net::TcpStream, process::Stdio};

use serde_json::{Value, json};

use super::*;
use crate::process::{ReservedPort, wait_for};

const FEW_CASES: &str = "1.1.6 1.2.8 2.3 2.10 3.2 3.4 4.1.3 5.6 5.19 6.2.3 6.3.1 7.1.1 7.5.1 \
    9.1.3 9.4.6 10.1.1 12.1.1 12.2.3 12.3.11 12.5.2 13.1.1 13.2.2 13.3.3 13.4.1 13.5.2 13.6.3 13.7.1";

/// Writes `settings` into `folder`, and gives the command that runs with them in `mode`.
fn wstest(folder: &Path, mode: &str, mut settings: Value) -> Command {
    let cases = env::var("AUTOBAHN_CASES").unwrap_or_else(|_| FEW_CASES.to_owned());
    settings["cases"] = cases.split_whitespace().collect();
    settings["outdir"] = "reports".into();
    fs::write(folder.join("settings.json"), settings.to_string()).unwrap();
    let mut command = Command::new(env::var_os("WSTEST").unwrap_or_else(|| "wstest".into()));
    command.current_dir(folder).args(["--mode", mode, "--spec", "settings.json"]);
    command
}

/// Asserts that each case has passed, and that none was left out for a lack of compression.
fn assert_passed(folder: &Path) {
    let index: Value =
        serde_json::from_slice(&fs::read(folder.join("reports/index.json")).unwrap()).unwrap();
    let (mut totals, mut failed) = (BTreeMap::new(), Vec::new());
    for (case, result) in index["tightwire"].as_object().unwrap() {
        let [behavior, closing] =
            ["behavior", "behaviorClose"].map(|key| result[key].as_str().unwrap());
        let is_deflate = case.starts_with("12.") || case.starts_with("13.");
        *totals.entry((is_deflate, behavior)).or_insert(0) += 1;
        let is_good = |verdict| matches!(verdict, "OK" | "NON-STRICT" | "INFORMATIONAL");
        failed
            .extend((!is_good(behavior) || !is_good(closing)).then_some((case, behavior, closing)));
    }
    println!("cases, by whether they compress and by their verdict: {totals:?}");
    assert!(!totals.is_empty() && failed.is_empty(), "{failed:?}");
}

#[test]
#[ignore = "needs Autobahn"]
fn autobahn_passes_our_server() {
    let (_server, address) = Process::listening(example("ws_echo").arg("127.0.0.1:0"));
    let url = format!("ws://{}", address.trim_start_matches("ws://"));
    let (folder, settings) =
        (tempfile::tempdir().unwrap(), json!({"servers": [{"agent": "tightwire", "url": url}]}));
    run(&mut wstest(folder.path(), "fuzzingclient", settings), b"");
    assert_passed(folder.path());
}

#[test]
#[ignore = "needs Autobahn"]
fn autobahn_passes_our_client() {
    let (folder, port) = (tempfile::tempdir().unwrap(), ReservedPort::new());
    let url = format!("ws://{}", port.address());
    let mut server = wstest(folder.path(), "fuzzingserver", json!({"url": url}));
    let _server = Process::start(server.args(["--webport", "0"]).stdout(Stdio::null()));
    wait_for("Autobahn", || TcpStream::connect(port.address()).ok());

    let (mut counting, _) =
        tokio_tungstenite::tungstenite::connect(format!("{url}/getCaseCount")).unwrap();
    let count: usize = counting.read().unwrap().to_text().unwrap().parse().unwrap();
    let cases = (1..=count).map(|case| format!("{url}/runCase?case={case}&agent=tightwire"));
    // Many cases end in an error by design, so the client's status says nothing.
    example("ws_echo_client")
        .args(cases)
        .arg(format!("{url}/updateReports?agent=tightwire"))
        .output()
        .unwrap();
    assert_passed(folder.path());
}
