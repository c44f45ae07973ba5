struct Counter(u64);

#[frontdesk::actor(concurrent)]
impl Counter {
    fn get(&self) -> u64 {
        self.0
    }
}

fn main() {
    frontdesk::System::new("shop").spawn("counter", Counter(0));
}
