struct Counter(u64);

#[frontdesk::actor]
impl Counter {
    fn stop(&mut self) {}
}

fn main() {}
