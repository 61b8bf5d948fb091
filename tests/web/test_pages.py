"""Both pages in real Chromium, whose microphone is a file of FM sound."""

import os
import re
import shutil
from contextlib import ExitStack

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect, sync_playwright

import ecgbio
from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock, blocking
from ecgbio.web import demo, sessions

NAME = "<b>Zoë</b>"
OFFLINE = [
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-quic", "--no-first-run", "--no-proxy-server", "--disable-gpu"),
]
expect.set_options(timeout=60_000)


@pytest.fixture
def hold(tmp_path):
    """Put an ECG on the sensor. Chromium reads the file anew whenever its microphone is opened."""

    def play(ecg):
        sound = np.zeros(48_000) if ecg is None else ecgbio.modulate(ecg, 48_000).samples
        right_only = np.column_stack([np.zeros_like(sound), sound])
        soundfile.write(tmp_path / "microphone.wav", right_only, 48_000)

    return play


@pytest.fixture
def browse(tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        (pytest.fail if os.environ.get("ECGBIO_REQUIRE_DATA") else pytest.skip)("needs chromium")

    def open_page(site, path="/", microphone="--use-fake-ui-for-media-stream"):
        sound = f"--use-file-for-fake-audio-capture={tmp_path / 'microphone.wav'}"
        flags = [*OFFLINE, microphone, "--use-fake-device-for-media-stream", sound]
        browser = stack.enter_context(
            playwright.chromium.launch(executable_path=chromium, args=flags)
        )
        size = {"width": 390, "height": 844}
        page = browser.new_page(viewport=size, reduced_motion="reduce", ignore_https_errors=True)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda said: "Security Policy" in said.text and faults.append(said.text))
        page.on("request", lambda sent: sent.url.startswith(site.url) or faults.append(sent.url))
        page.goto(site.url + path)
        return page

    faults = []
    with sync_playwright() as playwright, ExitStack() as stack:
        yield open_page
    assert faults == []


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def announced(page, text):
    """Wait until a live region, which a screen reader reads out, holds the text."""
    regions = page.get_by_role("status").or_(page.get_by_role("alert"))
    expect(regions.filter(has_text=text)).to_be_visible()


def test_from_enrolment_to_the_block_and_the_password(
    serve, browse, hold, alice, stranger, monkeypatch
):
    monkeypatch.setattr(sessions, "ENROLMENT_SECONDS", 12)
    site = serve()
    page = browse(site, f"/#token={site.token}")
    announced(page, "Nobody is enrolled yet")
    assert "token" not in page.url

    press(page, "Add a person")
    page.wait_for_url("**/people")
    press(page, "Add a person")
    page.get_by_label("Name").fill(NAME)
    page.get_by_label("Fallback password").fill("open sesame")
    page.locator("#enrol-form").get_by_label("The same again").fill("open sesame")
    hold(alice.record(25))
    press(page, "Start")
    announced(page, "Learning your heartbeat")
    announced(page, f"{NAME} is enrolled")
    expect(page.get_by_role("heading", name=NAME)).to_be_visible()
    expect(page.get_by_text("Refuses replays")).to_be_visible()

    # From here on, by keyboard alone.
    page.get_by_role("link", name="Lock screen", exact=True).press("Enter")
    hold(alice.record(15, day=1))
    page.get_by_role("button", name="Unlock with your heartbeat").press("Enter")
    announced(page, f"Welcome, {NAME}")
    assert page.locator("h1 b").count() == 0
    pulse = 60 / np.diff(alice.beat_times(15, day=1)).mean()
    assert int(page.locator("#pulse").inner_text()) == pytest.approx(pulse, abs=6)
    page.keyboard.press("Enter")
    announced(page, "Locked A few heartbeats")

    for take, outcome in enumerate(["2 tries left", "1 try left", "Too many tries"]):
        hold(stranger.record(20, take=take))
        page.keyboard.press("Enter")
        announced(page, outcome)
    expect(page.get_by_role("timer")).to_have_text(re.compile(r"0:[1-5]\d"))

    page.keyboard.press("Enter")
    page.keyboard.type(NAME + " ")  # as a phone's keyboard would
    page.keyboard.press("Tab")
    page.keyboard.type("wrong one\n")
    announced(page, "Wrong password. 2 tries left.")
    page.keyboard.type("open sesame\n")
    announced(page, f"Welcome, {NAME}")


def test_no_carrier_gets_advice_and_costs_no_try(site, lock, browse, hold):
    hold(None)
    page = browse(site, "/?name=alice")
    page.evaluate(
        "navigator.wakeLock.request = async () => "
        "(self.awake = true) && { release: () => (self.awake = false) }; null"
    )
    press(page, "Unlock with your heartbeat")
    announced(page, "hear the sensor")
    assert page.evaluate("self.awake") is True
    page.keyboard.press("Escape")
    announced(page, "Hello, alice")
    assert page.evaluate("self.awake") is False
    assert lock.person("alice").tries_left == 3

    page.evaluate("AudioContext = AudioContext.bind(null, { sampleRate: 16000 }); null")
    press(page, "Unlock with your heartbeat")
    announced(page, "Bluetooth headset")


def test_with_the_microphone_denied_a_file_needs_the_token(serve, lock, browse, alice, tmp_path):
    site = serve(lock, host="192.0.2.1")
    page = browse(site, f"/#token={site.token}", "--use-fake-ui-for-media-stream=deny")
    press(page, "Unlock with your heartbeat")
    announced(page, "The microphone is blocked")

    counts = "\n".join(map(str, alice.record(4, take=1).samples))
    dropped = page.evaluate_handle("new DataTransfer()")
    dropped.evaluate("(transfer, text) => transfer.items.add(new File([text], 'a.txt'))", counts)
    page.dispatch_event("body", "drop", {"dataTransfer": dropped})
    for label, answer in [("Token", site.token), ("Rate in Hz", "300")]:
        page.get_by_label(label, exact=True).fill(answer)
        page.keyboard.press("Enter")
    announced(page, "Welcome, alice")

    # The lock screen has dropped the token again.
    page.get_by_role("link", name="People").click()
    page.get_by_label("Token").fill(site.token)
    press(page, "Continue")
    press(page, "Remove: bob")
    press(page, "Remove")
    announced(page, "bob was removed")
    assert [person.name for person in lock.people()] == ["alice"]


def test_the_demo_says_that_it_is_simulated_and_draws_the_trace(serve, browse):
    with demo.demo_lock() as lock:
        page = browse(serve(lock, demo=True))
        page.emulate_media(reduced_motion="no-preference")
        expect(page.get_by_text("Simulated", exact=True)).to_be_visible()
        press(page, "The owner")
        announced(page, "Welcome, Alex")
    inked_rows = page.locator("canvas").evaluate(
        """canvas => {
          const { width, height } = canvas;
          const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
          const inked = [...data.keys()].filter((i) => i % 4 === 3 && data[i]);
          return new Set(inked.map((i) => Math.floor(i / 4 / width))).size / height;
        }"""
    )
    assert inked_rows > 0.6


def assert_fits_small_screens(page, within="body"):
    for width, height in [(844, 390), (480, 320), (800, 480), (320, 480)]:
        page.set_viewport_size({"width": width, "height": height})
        for part in page.locator(f"{within} :is(button, input, #headline, #hint):visible").all():
            expect(part).to_be_in_viewport(ratio=1, timeout=5000)


@pytest.mark.filterwarnings("ignore:the name")
def test_a_listening_servers_page_shows_what_happens_on_small_screens_too(
    serve, browse, board, alice, bob, stranger
):
    for name, person in {"alice": alice, "alice ": bob}.items():
        Lock().enroll(name, person.record(30), password=f"{name}'s password")
    page = browse(serve(sensor="board", listen=True))
    announced(page, "Touch the sensor")
    board.unplug()
    announced(page, "The board was unplugged")
    assert_fits_small_screens(page)
    board.is_plugged = True
    announced(page, "Touch the sensor")
    board.hold(stranger)
    announced(page, "Not recognised")
    board.hold(alice, 5)
    announced(page, "Welcome, alice")
    announced(page, "Touch the sensor")

    press(page, "Use password")
    page.get_by_label("Name").fill("alice ")  # The exact name comes first.
    page.get_by_label("Password", exact=True).fill("alice's password")
    press(page, "Unlock")
    announced(page, "Wrong password")
    assert_fits_small_screens(page, "dialog")


def test_a_password_on_another_screen_ends_the_countdown(
    serve, browse, alice, stranger, monkeypatch
):
    monkeypatch.setattr(blocking, "FIRST_BLOCK", 600.0)
    Lock().enroll("alice", alice.record(30), password="open sesame")
    for take in range(3):
        Lock().identify(stranger.record(4, take=take))
    page = browse(serve())
    announced(page, "Too many tries")
    Lock().verify_password("alice", "open sesame")
    announced(page, "A few heartbeats")


@pytest.mark.parametrize("is_demo", [False, True])
def test_the_buttons_are_in_view_on_small_screens(serve, lock, browse, is_demo):
    page = browse(serve(lock, demo=is_demo))
    expect(page.get_by_role("button", name="Use password")).to_be_visible()
    announced(page, "owns this lock" if is_demo else "A few heartbeats")
    assert_fits_small_screens(page)


def test_a_websocket_that_is_refused_under_tls_points_to_cert(serve, lock, browse, hold):
    hold(None)
    page = browse(serve(lock, host="192.0.2.1"))
    page.evaluate(
        "WebSocket = class { constructor() { setTimeout(() => this.onclose()) } close() {} }; null"
    )
    press(page, "Unlock with your heartbeat")
    announced(page, "Start the server with --cert")


def test_a_password_is_typed_twice_and_the_history_shows_its_changes(site, lock, browse):
    page = browse(site, f"/people#token={site.token}")
    press(page, "Add a person")
    assert_fits_small_screens(page, "dialog")
    press(page, "Cancel")
    press(page, "Password: alice")
    for again, outcome in [("open sesam", "passwords differ"), ("open sesame", "is saved")]:
        assert not lock.person("alice").has_password
        page.get_by_label("New password").fill("open sesame")
        page.get_by_role("dialog").get_by_label("The same again").fill(again)
        press(page, "Save")
        announced(page, outcome)
    assert lock.verify_password("alice", "open sesame")

    press(page, "Password: alice")
    assert_fits_small_screens(page, "dialog")
    press(page, "Remove it")
    press(page, "Remove")
    announced(page, "alice has no password")
    entries = page.get_by_role("region", name="History").get_by_role("listitem")
    newest_first = ["password removed", "accepted", "password set", "enrolled", "enrolled"]
    expect(entries.locator("b")).to_have_text(newest_first)
    expect(entries.nth(1)).to_contain_text("aliceby password")


@pytest.mark.filterwarnings("ignore::ecgbio.EcgbioWarning")
def test_a_first_enrolment_shows_its_warnings_and_leads_to_guests(serve, browse, board, alice, wav):
    def as_file(ecg):
        return {"name": "ecg.wav", "mimeType": "audio/wav", "buffer": wav(ecg)}

    site, guests = serve(sensor="board"), [SimulatedPerson(seed) for seed in (10, 11, 12)]
    page = browse(site, f"/people#token={site.token}")
    press(page, "Add a person")
    page.get_by_label("Name").fill("alice")
    page.locator("#file").set_input_files(as_file(alice.record(12)))
    announced(page, "Next, invite guests")
    announced(page, "Only 12 s of usable signal")
    expect(page.get_by_text("FAR not checked on this sensor")).to_be_visible()

    press(page, "Invite guests")
    assert_fits_small_screens(page, "dialog")
    page.get_by_label("Number of guests").fill("2")
    with page.expect_websocket() as opened:
        press(page, "Start")
    opened.value.wait_for_event("framereceived")
    board.hold(guests[0], 15)
    announced(page, "Guest 2 of 2")
    board.hold(guests[1], 15)
    announced(page, "checked, with 2 guests")
    expect(page.get_by_text("FAR checked with guests")).to_be_visible()

    press(page, "Invite guests")
    page.locator("#files").set_input_files([as_file(one.record(8)) for one in [*guests, alice]])
    announced(page, "checked, with 3 guests")
    announced(page, "Left out guest 4")
