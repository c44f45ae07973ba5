//! A cluster of three servers on 127.0.0.1, with a cable on every route and from every node.

use std::fs;
use std::net::TcpListener;
use std::path::{Path, PathBuf};

use tokio::runtime::Runtime;

use crate::cable::Cable;
use crate::nats_server::NatsServer;

pub(super) struct Network {
    folder: PathBuf,
    servers: [Option<NatsServer>; 3],
    /// These are by where they come from, and then by the server that they lead to.
    routes: [[Cable; 3]; 3],
    nodes: [[Cable; 3]; 3],
    /// It is what each server tells the others to dial, so that they use only the cables.
    nowhere: TcpListener,
    _runtime: Runtime,
}

impl Network {
    pub(super) fn new(folder: &Path) -> Network {
        let runtime = Runtime::new().unwrap();
        let cables = || [(); 3].map(|()| [(); 3].map(|()| runtime.block_on(Cable::to(0))));
        let (routes, nodes, nowhere) =
            (cables(), cables(), TcpListener::bind("127.0.0.1:0").unwrap());
        let (folder, servers) = (folder.into(), Default::default());
        let mut network = Network { folder, servers, routes, nodes, nowhere, _runtime: runtime };
        (0..3).for_each(|place| network.start(place));
        network
    }

    pub(super) fn urls(&self, node: usize) -> String {
        self.nodes[node].each_ref().map(|cable| cable.url.as_str()).join(",")
    }

    fn file(&self, place: usize, name: &str) -> PathBuf {
        self.folder.join(format!("server-{place}")).join(name)
    }

    pub(super) fn start(&mut self, place: usize) {
        let [store, ports, pid, config] =
            ["store", "ports", "pid", "config"].map(|it| self.file(place, it));
        let _ = fs::remove_dir_all(&ports);
        fs::create_dir_all(&ports).unwrap();
        let routes = (0..3)
            .filter(|&to| to != place)
            .map(|to| format!("nats://{}", self.routes[place][to].url));
        let (routes, nowhere) = (Vec::from_iter(routes), self.nowhere.local_addr().unwrap());
        let text = format!(
            r#"server_name: s{place}, pid_file: {pid:?}, ports_file_dir: {ports:?}
            jetstream {{ store_dir: {store:?} }}
            cluster {{ name: c, listen: "127.0.0.1:-1", advertise: "{nowhere}", no_advertise: true, routes: {routes:?} }}"#
        );
        fs::write(&config, text).unwrap();
        let server = NatsServer::start(&["--config".into(), config.into()]).unwrap();
        let route_port = loop {
            let text = fs::read_dir(&ports).unwrap().find_map(|it| fs::read(it.ok()?.path()).ok());
            let ports = text.and_then(|it| serde_json::from_slice::<serde_json::Value>(&it).ok());
            match ports.and_then(|it| it["cluster"][0].as_str()?.rsplit(':').next()?.parse().ok()) {
                Some(port) => break port,
                None => std::thread::yield_now(),
            }
        };
        self.routes.iter().for_each(|from| from[place].lead_to(route_port));
        self.nodes.iter().for_each(|from| from[place].lead_to(server.port));
        self.servers[place] = Some(server);
    }

    pub(super) fn kill(&mut self, place: usize) {
        // Its ports may soon be another's.
        self.routes.iter().chain(&self.nodes).for_each(|from| from[place].lead_to(0));
        self.servers[place] = None;
    }

    pub(super) fn signal(&self, place: usize, name: &str) {
        crate::signal(name, fs::read_to_string(self.file(place, "pid")).unwrap().parse().unwrap());
    }

    pub(super) fn cut_node(&self, node: usize, is_cut: bool) {
        self.nodes[node].iter().for_each(|cable| cable.cut(is_cut));
    }

    /// From the other servers, but not from its nodes.
    pub(super) fn cut_server(&self, place: usize, is_cut: bool) {
        let inward = self.routes.iter().map(|from| &from[place]);
        inward.chain(&self.routes[place]).for_each(|cable| cable.cut(is_cut));
    }
}
