struct Counter(u64);

#[frontdesk::actor]
impl Counter {
    fn rename(&mut self, name: &str) {
        self.0 = name.len() as u64;
    }
}

fn main() {}
