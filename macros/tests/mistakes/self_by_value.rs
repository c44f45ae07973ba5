struct Counter(u64);

#[frontdesk::actor]
impl Counter {
    fn finish(self) -> u64 {
        self.0
    }
}

fn main() {}
