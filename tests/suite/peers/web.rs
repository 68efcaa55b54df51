//! curl, Chromium and the standard compressors, against the example server.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::Stdio,
};

use tempfile::TempDir;
use tightwire::Algorithm;

use super::*;
use crate::support::*;

struct Site {
    folder: TempDir,
    url: String,
    _server: Process,
}

impl Site {
    fn start() -> Self {
        let folder = TempDir::new().unwrap();
        let model_path = folder.path().join("model");
        model().save(&model_path).unwrap();
        let (server, url) = Process::listening(
            example("http_server").arg("127.0.0.1:0").arg(folder.path()).arg(model_path),
        );
        Self { folder, url, _server: server }
    }

    fn put(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.folder.path().join(name), content).unwrap();
    }

    /// The response's head in lower case, and its body.
    fn curl(&self, path: &str, options: &[&str], input: &[u8]) -> (String, Vec<u8>) {
        let head = self.folder.path().join("head");
        let mut curl = Command::new("curl");
        curl.args([
            "--silent",
            "--show-error",
            "--noproxy",
            "*",
            "--max-time",
            "120",
            "--dump-header",
        ])
        .arg(&head);
        let body = run(curl.args(options).arg(format!("{}{path}", self.url)), input);
        (fs::read_to_string(head).unwrap().to_lowercase(), body)
    }
}

#[test]
#[ignore = "needs curl"]
fn curl_reads_and_sends_every_standard_coding_over_both_versions() {
    let (site, plain) = (Site::start(), text(700_000));
    site.put("big.json", &plain);
    for (version, status_line) in
        [("--http1.1", "http/1.1 200"), ("--http2-prior-knowledge", "http/2 200")]
    {
        for algorithm in STANDARD {
            let (accept, label) =
                (format!("accept-encoding: {algorithm}"), format!("content-encoding: {algorithm}"));
            let (head, body) =
                site.curl("/files/big.json", &[version, "--compressed", "-H", &accept], b"");
            assert!(
                head.starts_with(status_line) && head.contains(&label) && body == plain,
                "{head}"
            );

            let upload =
                [version, "--compressed", "-H", &accept, "-H", &label, "--data-binary", "@-"];
            assert!(site.curl("/echo", &upload, &to_raw(algorithm, &plain)).1 == plain);

            let (head, _) = site.curl("/files/big.json", &[version, "--head", "-H", &accept], b"");
            assert!(head.contains(&label) && !head.contains("content-length"), "{head}");
        }
    }
}

#[test]
#[ignore = "needs curl"]
fn a_10_gb_bomb_gets_413_over_a_real_connection() {
    let site = Site::start();
    let upload = ["-H", "content-encoding: gzip", "--data-binary", "@-"];
    let bomb = to_raw(Algorithm::Gzip, &vec![0; 10_000_000]).repeat(1000);
    assert!(site.curl("/echo", &upload, &bomb).0.contains("http/1.1 413"));
    assert_eq!(
        site.curl("/echo", &upload, &to_raw(Algorithm::Gzip, b"still here")).1,
        b"still here"
    );
}

#[cfg(feature = "metrics")]
#[test]
#[ignore = "needs curl"]
fn prometheus_can_scrape_what_the_example_server_saved_and_refused() {
    let (site, plain) = (Site::start(), text(50_000));
    site.put("page.json", &plain);
    let wire = site.curl("/files/page.json", &["-H", "accept-encoding: gzip"], b"").1;
    site.curl("/files/page.json", &[], b"");
    for stranger in 0..20 {
        let coding = format!("content-encoding: stranger{stranger}");
        site.curl(&format!("/stranger{stranger}"), &["-H", &coding, "--data", "x"], b"");
    }
    let (head, _) = site.curl("/echo", &["-H", "content-encoding: tw-bwt", "--data", "x"], b"");
    assert!(head.starts_with("http/1.1 415"), "{head}");

    let page = String::from_utf8(site.curl("/metrics", &[], b"").1).unwrap();
    let value = |metric: &str, labels: &[&str]| {
        let mut lines = page.lines().filter(|line| line.starts_with(metric));
        let line = lines.find(|line| labels.iter().all(|label| line.contains(label)));
        line.and_then(|line| line.rsplit(' ').next()?.parse::<usize>().ok())
    };
    let gzipped = [r#"transport="http""#, r#"codec="gzip""#, r#"name="/files""#];
    assert_eq!(value("tightwire_plain_bytes_total", &gzipped), Some(plain.len()), "{page}");
    assert_eq!(value("tightwire_wire_bytes_total", &gzipped), Some(wire.len()), "{page}");
    assert_eq!(value("tightwire_fallbacks_total", &["no_layer", "/files"]), Some(1), "{page}");
    assert_eq!(value("tightwire_errors_total", &["unsupported", "/echo"]), Some(1), "{page}");
    assert!(!page.contains("stranger"), "{page}");
}

#[test]
#[ignore = "needs the gzip, zstd and brotli programs"]
fn the_standard_programs_read_ours_and_we_read_theirs() {
    let plain = [text(400_000), noise(70_000)].concat();
    for (algorithm, program) in
        [(Algorithm::Gzip, "gzip"), (Algorithm::Zstd, "zstd"), (Algorithm::Brotli, "brotli")]
    {
        for plain in [&plain[..], b""] {
            assert!(
                run(Command::new(program).arg("-dc"), &to_raw(algorithm, plain)) == plain,
                "{program}"
            );
            assert!(
                from_raw(algorithm, &run(Command::new(program).arg("-c"), plain)).unwrap() == plain,
                "{program}"
            );
        }
    }
}

#[test]
#[ignore = "needs the examples, which a run of one test target does not build"]
fn the_example_client_talks_to_the_example_server() {
    let site = Site::start();
    let output =
        run_for_text(example("http_client").arg(&site.url).arg(site.folder.path().join("model")));
    assert!(
        ["in tw-predict", "in dcz", r#""tick":2"#].iter().all(|words| output.contains(words)),
        "{output}"
    );
}

#[cfg(feature = "reqwest")]
#[test]
#[ignore = "needs the examples, which a run of one test target does not build"]
fn the_reqwest_example_talks_to_the_example_server() {
    let site = Site::start();
    let mut client = example("reqwest");
    client.env("NO_PROXY", "*").arg(&site.url).arg(site.folder.path().join("model"));
    let output = run_for_text(&mut client);
    assert!(output.contains("680 bytes echoed") && output.contains(r#""tick":2"#), "{output}");
}

/// Asks until the browser has fetched the dictionary, which it does when it is idle. The result
/// goes to the console, which is the one channel that works in real time with no driver.
const PAGE: &str = r#"<!doctype html><script type="module">
for (let attempt = 0; attempt < 600; attempt++) {
    const reply = await fetch("/files/reply.json", { cache: "no-store" });
    if (reply.headers.get("content-encoding") === "dcz") {
        const trades = await reply.json();
        console.log(`RESULT dcz ${trades.length} ${trades.at(-1).id} ${trades[0].venue}`);
        break;
    }
    await new Promise(resume => setTimeout(resume, 100));
}
console.log("RESULT gave up");
</script>"#;

#[cfg(unix)]
#[test]
#[ignore = "needs Chromium"]
fn chromium_fetches_json_as_dcz() {
    use std::os::unix::fs::MetadataExt;

    let site = Site::start();
    site.put("page.html", PAGE);
    site.put("reply.json", [b"[", &events(9, 20).join(&b',')[..], b"]"].concat());

    let profile = TempDir::new().unwrap();
    let mut chromium = Command::new("chromium");
    chromium.args([
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--no-proxy-server",
        "--disable-sync",
    ]);
    chromium.args([
        "--disable-background-networking",
        "--disable-component-update",
        "--enable-logging=stderr",
    ]);
    chromium.arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");
    // Chromium refuses to run as root with its sandbox on.
    chromium.args(
        profile.path().metadata().is_ok_and(|folder| folder.uid() == 0).then_some("--no-sandbox"),
    );
    chromium
        .arg(format!("--user-data-dir={}", profile.path().display()))
        .arg(format!("{}/files/page.html", site.url));

    let mut browser = Process::start(chromium.stderr(Stdio::piped()));
    let log = BufReader::new(browser.0.stderr.take().unwrap());
    let (sender, result) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        sender.send(log.lines().map_while(Result::ok).find(|line| line.contains("RESULT")))
    });
    let result = result
        .recv_timeout(std::time::Duration::from_secs(180))
        .unwrap()
        .expect("Chromium ended early");
    assert!(result.contains("RESULT dcz 20 1019 north"), "{result}");
}
