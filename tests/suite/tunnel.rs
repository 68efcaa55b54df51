//! The tunnel, between sockets of the test's own.

use std::{io, process::Command, time::Duration};

use tightwire::Config;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

use crate::{binary, hostile, process::*, support::*};

struct Setup {
    target: TcpListener,
    client: TunnelEnd,
    server: TunnelEnd,
}

impl Setup {
    async fn new(options: &str) -> Self {
        let target = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let [client, server] = TunnelEnd::pair(&target.local_addr().unwrap().to_string(), options);
        Self { target, client, server }
    }

    /// The two programs' ends of one connection.
    async fn connect(&self) -> (TcpStream, TcpStream) {
        let near = TcpStream::connect(&self.client.address).await.unwrap();
        (near, without_hanging(self.target.accept()).await.unwrap().0)
    }
}

async fn pass(from: &mut TcpStream, to: &mut TcpStream, bytes: &[u8]) {
    let mut received = vec![0; bytes.len()];
    without_hanging(async {
        tokio::try_join!(from.write_all(bytes), to.read_exact(&mut received))
    })
    .await
    .unwrap();
    assert!(received == bytes);
}

async fn rest_of(socket: &mut TcpStream) -> Result<Vec<u8>, io::ErrorKind> {
    let mut rest = Vec::new();
    without_hanging(socket.read_to_end(&mut rest)).await.map(|_| rest).map_err(|error| error.kind())
}

/// A reset can come so soon that it is the connect that fails.
async fn is_reset(address: &str) -> bool {
    match TcpStream::connect(address).await {
        Ok(mut socket) => rest_of(&mut socket).await == RESET,
        Err(error) => RESET == Err(error.kind()),
    }
}

const RESET: Result<Vec<u8>, io::ErrorKind> = Err(io::ErrorKind::ConnectionReset);

#[tokio::test]
async fn either_side_may_speak_first_and_half_close_is_kept() {
    for options in ["", "--codec quick", "--codec shape", "--codec zstd", "--codec bwt"] {
        let setup = Setup::new(options).await;
        let (mut near, mut far) = setup.connect().await;
        pass(&mut far, &mut near, b"220 ready\r\n").await;
        for message in events(1, 100).into_iter().chain([text(3 * MIB), noise(MIB)]) {
            pass(&mut near, &mut far, &message).await;
        }
        near.shutdown().await.unwrap();
        assert_eq!(rest_of(&mut far).await, Ok(vec![]));
        pass(&mut far, &mut near, b"still open this way").await;
        drop(far);
        assert_eq!(rest_of(&mut near).await, Ok(vec![]));

        for end in [&setup.client, &setup.server] {
            let [plain, wire] = end.totals(1);
            assert!(
                end.lines_with("closed", 1)[0].contains("saved")
                    && plain > 4 * MIB as u64
                    && wire < plain / 2
            );
        }
    }
}

#[tokio::test]
async fn an_abort_is_passed_on_as_an_abort() {
    let mut setup = Setup::new("").await;
    for near_aborts in [true, false] {
        let (near, far) = setup.connect().await;
        let (mut aborting, mut other) = if near_aborts { (near, far) } else { (far, near) };
        pass(&mut aborting, &mut other, b"hello").await;
        aborting.set_zero_linger().unwrap();
        drop(aborting);
        assert_eq!(rest_of(&mut other).await, RESET);
    }

    let (mut near, mut far) = setup.connect().await;
    pass(&mut far, &mut near, b"hello").await;
    setup.server.process.0.kill().unwrap();
    assert_eq!(rest_of(&mut near).await, RESET);
}

#[tokio::test]
async fn strangers_never_reach_the_target() {
    let target = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let onward = target.local_addr().unwrap().to_string();
    let hasty = TunnelEnd::start("server", &onward, "--handshake-timeout 0.5");
    assert!(is_reset(&hasty.address).await);
    hasty.lines_with("handshake timed out", 1);

    let patient = TunnelEnd::start("server", &onward, "--handshake-timeout 600");
    let mut stranger = TcpStream::connect(&patient.address).await.unwrap();
    stranger.write_all(b"GET / HTTP/1.1\r\n\r\n").await.unwrap();
    assert_eq!(rest_of(&mut stranger).await, RESET);

    // Connections are accepted in order, so one made for a stranger would come before this one.
    let own = TcpStream::connect(&onward).await.unwrap();
    assert_eq!(target.accept().await.unwrap().1, own.local_addr().unwrap());
}

#[tokio::test]
async fn a_dead_target_is_a_reset() {
    let target = ReservedPort::new();
    let [client, server] = TunnelEnd::pair(&target.address().to_string(), "");
    assert!(is_reset(&client.address).await);
    server.lines_with("cannot connect", 1);
}

#[tokio::test]
async fn shape_carries_protobuf_in_fewer_bytes_than_predict() {
    let wire_bytes = async |codec| {
        let setup = Setup::new(&format!("--codec {codec} --accept-only {codec}")).await;
        let (mut near, mut far) = setup.connect().await;
        for message in binary::fleet_positions(500) {
            pass(&mut near, &mut far, &message).await;
            pass(&mut far, &mut near, &message).await;
        }
        drop((near, far));
        setup.client.totals(1)[1]
    };
    let (shape, predict) = (wire_bytes("shape").await, wire_bytes("predict").await);
    assert!(shape < predict, "{shape} bytes against {predict}");
}

#[tokio::test]
async fn a_model_must_be_on_both_ends() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model");
    model().save(&path).unwrap();
    let option = format!("--model {}", path.display());
    let setup = Setup::new(&option).await;
    let (mut near, mut far) = setup.connect().await;
    pass(&mut near, &mut far, &text(500)).await;

    let without = TunnelEnd::start("server", &setup.target.local_addr().unwrap().to_string(), "");
    assert!(is_reset(&TunnelEnd::start("client", &without.address, &option).address).await);
    without.lines_with(&model().id().tag().to_string(), 1);
}

#[tokio::test]
async fn connections_beyond_the_cap_are_refused_until_one_ends() {
    let setup = Setup::new("--max-connections 2").await;
    let (first, _second) = (setup.connect().await, setup.connect().await);
    assert!(is_reset(&setup.client.address).await);
    setup.client.lines_with("refused", 1);

    drop(first);
    for end in [&setup.client, &setup.server] {
        end.totals(1);
    }
    let (mut near, mut far) = setup.connect().await;
    pass(&mut near, &mut far, b"there is room again").await;
}

#[cfg(unix)]
#[tokio::test]
async fn a_signal_stops_it_cleanly() {
    for grace in [0, 600] {
        let mut setup = Setup::new(&format!("--grace {grace}")).await;
        let (mut near, mut far) = setup.connect().await;
        pass(&mut near, &mut far, b"hello").await;
        let kill = format!("kill -TERM {}", setup.client.process.0.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        if grace == 0 {
            assert_eq!((rest_of(&mut near).await, rest_of(&mut far).await), (RESET, RESET));
        } else {
            pass(&mut far, &mut near, b"time to finish").await;
            drop((near, far));
        }
        assert!(wait_for("exit", || setup.client.process.0.try_wait().unwrap()).success());
        setup.client.totals(1);
    }
}

#[test]
fn its_help_says_what_it_does_not_do() {
    for words in [&["tunnel"][..], &["tunnel", "client"], &["tunnel", "server"]] {
        let help = Command::new(PROGRAM).args(words).arg("--help").output().unwrap().stdout;
        assert!(String::from_utf8(help).unwrap().contains("neither encrypts nor authenticates"));
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
#[ignore = "needs 2,100 open files and 1.5 GB of memory"]
async fn a_thousand_connections_stay_within_the_documented_memory() {
    const DOCUMENTED: usize = 768 << 10;
    rlimit::increase_nofile_limit(4096).unwrap();
    let (setup, mut connections) = (Setup::new("").await, Vec::new());
    for _ in 0..1000 {
        connections.push(setup.connect().await);
    }
    // Enough to touch all of each history.
    let plain = text(70_000);
    for (near, far) in &mut connections {
        pass(near, far, &plain).await;
        pass(far, near, &plain).await;
    }
    for end in [&setup.client, &setup.server] {
        let resident = resident_bytes(end.process.0.id());
        println!("{} KiB for each connection", resident / 1000 / 1024);
        assert!(resident <= 1000 * DOCUMENTED, "{resident}");
    }
}

#[tokio::test]
async fn tiny_streams_are_carried_and_a_peer_that_keeps_asking_for_new_tables_is_reset() {
    let setup = Setup::new("").await;
    let hello = hostile::stream(&Config::default(), b"tunnel/1\n");
    let sized = |log: u32| hostile::stream(&Config::default().memory(1 << log).unwrap(), b"a");
    for (unit, carried) in [([24, 24], Ok(vec![b'a'; 3000])), ([24, 23], RESET)] {
        let mut peer = TcpStream::connect(&setup.server.address).await.unwrap();
        peer.write_all(&hello).await.unwrap();
        let mut target = without_hanging(setup.target.accept()).await.unwrap().0;
        // The reset may come before the last of these.
        let _ =
            peer.write_all(&unit.map(sized).concat().repeat(1500)).await.and(peer.shutdown().await);
        assert_eq!(rest_of(&mut target).await, carried);
    }
}

#[tokio::test]
async fn a_reset_after_a_complete_exchange_is_no_failure() {
    for (near_resets, other_has_closed) in
        [(true, false), (false, false), (true, true), (false, true)]
    {
        let setup = Setup::new("").await;
        let (near, far) = setup.connect().await;
        let (mut resetting, mut other) = if near_resets { (near, far) } else { (far, near) };
        pass(&mut resetting, &mut other, b"request").await;
        pass(&mut other, &mut resetting, b"reply").await;
        if other_has_closed {
            other.shutdown().await.unwrap();
            assert_eq!(rest_of(&mut resetting).await, Ok(vec![]));
        }
        resetting.set_zero_linger().unwrap();
        drop(resetting);
        for end in [&setup.client, &setup.server] {
            let line = &end.lines_with(" bytes carried in ", 1)[0];
            assert!(line.contains("closed") && !line.contains("aborted"), "{line}");
        }
    }
}

#[tokio::test]
async fn a_reset_that_strands_bytes_is_a_failure() {
    let plain = noise(MIB);
    // A write stalls when the tunnel holds bytes that it cannot pass on, but also when the tunnel
    // gets no processor time. Only its log tells which, so the second case is tried again.
    for stall in [1, 4, 16, 64].map(Duration::from_secs) {
        let setup = Setup::new("").await;
        let (near, mut far) = setup.connect().await;
        while let Ok(written) = tokio::time::timeout(stall, far.write_all(&plain)).await {
            written.unwrap();
        }
        drop(near);
        if setup.client.lines_with(" bytes carried in ", 1)[0].contains("aborted") {
            return;
        }
    }
    panic!("the connection was never logged as aborted");
}

#[tokio::test]
async fn a_side_that_half_closes_and_then_goes_does_not_keep_its_place() {
    let setup = Setup::new("").await;
    let (mut near, mut far) = setup.connect().await;
    near.shutdown().await.unwrap();
    assert_eq!(rest_of(&mut far).await, Ok(vec![]));
    near.set_zero_linger().unwrap();
    drop(near);
    setup.client.lines_with("closed", 1);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn every_socket_probes_its_peer_within_a_minute() {
    let setup = Setup::new("").await;
    let (mut near, mut far) = setup.connect().await;
    pass(&mut near, &mut far, b"hello").await;
    let target = setup.target.local_addr().unwrap().port().to_string();
    let (local, remote) = (1, 2);
    let (client, server) = (setup.client.port(), setup.server.port());
    for (column, port) in [(local, client), (remote, server), (local, server), (remote, &target)] {
        let address = format!("0100007F:{:04X}", port.parse::<u16>().unwrap());
        // A socket's timer is of kind 2 for keepalive, and counts hundredths of a second.
        let left = wait_for("keepalive", || {
            let table = std::fs::read_to_string("/proc/net/tcp").unwrap();
            let mut rows = table.lines().map(|row| row.split_whitespace().collect::<Vec<_>>());
            let row = rows.find(|row| row[column] == address && row[3] == "01")?;
            u64::from_str_radix(row[5].strip_prefix("02:")?, 16).ok()
        });
        assert!(left <= 6000, "{left}");
    }
}

#[tokio::test]
async fn a_server_reads_only_the_codecs_that_it_is_given() {
    let target = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let onward = target.local_addr().unwrap().to_string();
    let server = TunnelEnd::start("server", &onward, "--accept-only predict,quick");
    for codec in ["quick", "sr"] {
        let client = TunnelEnd::start("client", &server.address, &format!("--codec {codec}"));
        let mut near = TcpStream::connect(&client.address).await.unwrap();
        if codec == "quick" {
            let mut far = without_hanging(target.accept()).await.unwrap().0;
            pass(&mut near, &mut far, &text(500)).await;
        } else {
            near.write_all(&text(500)).await.unwrap();
            assert!(server.lines_with("not accept", 1)[0].contains("sr"));
        }
    }
}
