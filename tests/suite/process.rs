//! Servers on loopback ports of their own, for tests and benchmarks. Each is killed by its process
//! id when it is dropped.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader},
    net::{SocketAddr, TcpStream},
    process::{Child, Command, Stdio},
    thread,
    time::Duration,
};

use socket2::{Domain, Socket, Type};
use tempfile::{NamedTempFile, TempDir};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_tightwire");

pub struct Process(pub Child);

impl Process {
    pub fn start(command: &mut Command) -> Self {
        Self(
            command
                .stdin(Stdio::null())
                .spawn()
                .unwrap_or_else(|error| panic!("{command:?}: {error}")),
        )
    }

    /// Starts a server whose first line of output ends in its address.
    pub fn listening(command: &mut Command) -> (Self, String) {
        let mut process = Self::start(command.stdout(Stdio::piped()));
        let mut line = String::new();
        BufReader::new(process.0.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let address =
            line.split_whitespace().last().unwrap_or_else(|| panic!("{command:?} did not start"));
        (process, address.to_owned())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// The resident memory of a process, on Linux.
pub fn resident_bytes(process_id: u32) -> usize {
    status_bytes(process_id, "VmRSS:")
}

/// The part of it that is not the program's own file.
#[allow(dead_code, reason = "only the benchmark needs it")]
pub fn anonymous_bytes(process_id: u32) -> usize {
    status_bytes(process_id, "RssAnon:")
}

/// The most that the resident memory has been.
#[allow(dead_code, reason = "only the benchmark needs it")]
pub fn peak_resident_bytes(process_id: u32) -> usize {
    status_bytes(process_id, "VmHWM:")
}

fn status_bytes(process_id: u32, field: &str) -> usize {
    let status = fs::read_to_string(format!("/proc/{process_id}/status")).unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<usize>().unwrap() << 10
}

/// A loopback port for a server that must be told its port. It is bound and does not listen, so
/// the system gives it to no other socket, and it refuses connections until the server is up.
/// Linux lets the server bind it too, since both sockets have `SO_REUSEADDR`.
pub struct ReservedPort(Socket);

impl ReservedPort {
    pub fn new() -> Self {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.set_reuse_address(true).unwrap();
        socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
        Self(socket)
    }

    pub fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap().as_socket().unwrap()
    }
}

/// Polls for up to two minutes.
pub fn wait_for<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    for _ in 0..6000 {
        if let Some(found) = attempt() {
            return found;
        }
        thread::sleep(Duration::from_millis(20));
    }
    panic!("no {what} came")
}

/// Another program's server.
pub struct Server {
    #[cfg_attr(not(feature = "object-store"), allow(dead_code, reason = "it is only dropped"))]
    process: Process,
    pub port: u16,
    _reserved: Vec<ReservedPort>,
    _folder: TempDir,
}

impl Server {
    /// Runs `line` in a folder of its own that holds `config`, and waits until the first of the
    /// `reserved` ports is open.
    fn start(line: &str, config: &str, reserved: Vec<ReservedPort>) -> Self {
        let address = reserved[0].address();
        let (folder, mut words) = (TempDir::new().unwrap(), line.split_whitespace());
        fs::write(folder.path().join("config"), config).unwrap();
        let mut command = Command::new(words.next().unwrap());
        let process = Process::start(
            command.args(words).current_dir(&folder).stdout(Stdio::null()).stderr(Stdio::null()),
        );
        wait_for(line, || TcpStream::connect(address).ok());
        Self { process, port: address.port(), _reserved: reserved, _folder: folder }
    }

    pub fn nats(config: &str) -> Self {
        let reserved = ReservedPort::new();
        let config = format!("listen: {}\n{config}\n", reserved.address());
        Self::start(
            "nats-server --config config --jetstream --store_dir .",
            &config,
            vec![reserved],
        )
    }

    /// Three nodes, named `node0` to `node2`.
    pub fn nats_cluster() -> [Self; 3] {
        let reserved = [0, 1, 2].map(|index| (index, ReservedPort::new()));
        let routes = reserved.each_ref().map(|(_, port)| format!("nats://{}", port.address()));
        reserved.map(|(index, port)| {
            let cluster = format!("name: test, listen: \"{}\", routes: {routes:?}", port.address());
            let mut node =
                Self::nats(&format!("server_name: node{index}\ncluster {{ {cluster} }}"));
            node._reserved.push(port);
            node
        })
    }

    pub fn mosquitto() -> Self {
        let reserved = ReservedPort::new();
        let port = reserved.address().port();
        let config = format!("listener {port} 127.0.0.1\nallow_anonymous true\n");
        Self::start("mosquitto -c config", &config, vec![reserved])
    }

    pub fn redis() -> Self {
        let reserved = ReservedPort::new();
        let config = format!("bind 127.0.0.1\nport {}\nsave \"\"\n", reserved.address().port());
        Self::start("redis-server config", &config, vec![reserved])
    }

    /// A gRPC proxy that takes `upstreams` in turn. It is one process, so that it stops with this.
    #[cfg(feature = "grpc")]
    pub fn nginx_for_grpc(upstreams: &[String]) -> Self {
        let reserved = ReservedPort::new();
        let address = reserved.address();
        let servers: String =
            upstreams.iter().map(|address| format!("server {address};")).collect();
        let folders = ["client_body", "fastcgi", "proxy", "scgi", "uwsgi"];
        let folders = folders.map(|name| format!("{name}_temp_path {name};")).concat();
        let config = format!(
            "daemon off; master_process off; pid pid; events {{}}
            http {{
                access_log off; client_max_body_size 0; keepalive_requests 1000000; {folders}
                upstream replicas {{ {servers} keepalive 8; }}
                server {{ listen {address} http2; location / {{ grpc_pass replicas; }} }}
            }}"
        );
        Self::start("nginx -p . -c config -e stderr", &config, vec![reserved])
    }

    /// An S3 server whose key and secret are `test`. `WEED` names its program, if that is not on the path.
    #[cfg(feature = "object-store")]
    pub fn seaweedfs() -> Self {
        let reserved = [(); 8].map(|()| ReservedPort::new());
        let ports = reserved.each_ref().map(|port| port.address().port());
        let services = ["s3", "master", "volume", "filer"];
        let flags = services.iter().zip(ports.chunks(2)).map(|(service, ports)| {
            format!(" -{service}.port={} -{service}.port.grpc={}", ports[0], ports[1])
        });
        let program = std::env::var("WEED").unwrap_or("weed".into());
        let line = format!(
            "{program} server -dir=. -ip=127.0.0.1 -master.volumeSizeLimitMB=64 -volume.max=32 \
             -s3 -s3.config=config -s3.port.iceberg=0 \
             -filer.localSocket=filer.sock -s3.localSocket=s3.sock{}",
            flags.collect::<String>()
        );
        let user = r#""name":"test","credentials":[{"accessKey":"test","secretKey":"test"}]"#;
        Self::start(
            &line,
            &format!(r#"{{"identities":[{{{user},"actions":["Admin"]}}]}}"#),
            reserved.into(),
        )
    }

    /// `signal` is as `kill` takes it.
    #[cfg(feature = "object-store")]
    pub fn signal(&self, signal: &str) {
        let id = self.process.0.id().to_string();
        assert!(
            Command::new("sh")
                .args(["-c", r#"kill "$0" "$1""#, signal, &id])
                .status()
                .unwrap()
                .success()
        );
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }
}

/// One end of a tunnel.
pub struct TunnelEnd {
    pub process: Process,
    pub address: String,
    log: NamedTempFile,
}

impl TunnelEnd {
    pub fn start(role: &str, onward: &str, options: &str) -> Self {
        let (log, mut command) = (NamedTempFile::new().unwrap(), Command::new(PROGRAM));
        command
            .args(["tunnel", role, "--listen", "127.0.0.1:0", "--connect", onward])
            .args(options.split_whitespace());
        let (process, address) =
            Process::listening(command.stderr(File::options().append(true).open(&log).unwrap()));
        Self { process, address, log }
    }

    /// A client and a server that lead to `target`.
    pub fn pair(target: &str, options: &str) -> [Self; 2] {
        let server = Self::start("server", target, options);
        [Self::start("client", &server.address, options), server]
    }

    pub fn port(&self) -> &str {
        self.address.rsplit(':').next().unwrap()
    }

    /// Waits for `count` whole lines of the log that hold `words`.
    pub fn lines_with(&self, words: &str, count: usize) -> Vec<String> {
        wait_for(words, || {
            let log = fs::read_to_string(&self.log).unwrap();
            let lines = log
                .split_inclusive('\n')
                .filter(|line| line.contains(words) && line.ends_with('\n'));
            Some(lines.map(String::from).collect::<Vec<_>>()).filter(|lines| lines.len() >= count)
        })
    }

    /// Plain and wire bytes, summed over `count` connections once they have ended.
    pub fn totals(&self, count: usize) -> [u64; 2] {
        self.lines_with(" bytes carried in ", count).iter().fold([0, 0], |[plain, wire], line| {
            let words: Vec<_> = line.rsplit("; ").next().unwrap().split([' ', ',']).collect();
            [plain + words[0].parse::<u64>().unwrap(), wire + words[4].parse::<u64>().unwrap()]
        })
    }
}
