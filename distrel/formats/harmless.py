"""What each format holds that cannot change the answer, as patterns for the inventory.

That is labels, costs, results, reactive power and voltage, resistances, and minimum outputs, since spare supply may go
unused. Ramps and start-ups are listed too, since every report says that there are none. Anything that is
on no list here and is not read gets a note. What a table's labels say is checked in tables/labels.py.
"""

_LABELS = (
    "name* *name label description comment* note* remark* source owner* operator type *type carrier fuel technology"
)

# Headers, as `key_of` spells them
TABLE = f"{_LABELS} index unnamed* no category kind group area region zone country x y lat latitude lon lng longitude"
_COSTS, _REACTIVE = "cost* *cost price", "*kv voltage* *mvar* q qd qmax qmin"
BUSES = f"{TABLE} {_COSTS} {_REACTIVE}"
UNITS = f"{BUSES} pmin* minmw"
STORAGE = f"{BUSES} minmw"
BRANCHES_WITHOUT_REACTANCES = f"{BUSES} r rpu rohm* resistance* length*"  # under a DC flow
BRANCHES = f"{BRANCHES_WITHOUT_REACTANCES} b bpu susceptance xpu xohm* reactance*"
PROFILE = "unnamed* index weekday comment* note* resolution* dst* *dstflag isverified"
BESIDE_THE_TABLES = "readme* note* licen* about* *profile*"  # the absence of a profile shows in the metrics

# Its reader has a note of its own for maintenance and transient faults.
RTS_GMLC = {
    "bus.csv": f"{BUSES} vmag vangle subarea",
    "gen.csv": (
        f"{UNITS} genid unitgroup mwinj vsetpoint* min*time* ramprate* start* nonfuel* fuel* output* hr* vom "
        "emissions* dampingratio inertia* basemva *xpu scheduledmaint* pumpload* storageroundtrip*"
    ),
    "branch.csv": f"{BRANCHES} lterating sterating trratio tranoutrate",
    # Its converters' electrical data, and the rates behind the probabilities that are read
    "dc_branch.csv": "control* r* v* margin* metered* line* mttr* from* to*",
    "timeseries_pointers.csv": "scalingfactor",  # the series are in MW already
    "files": "readme* reserves.csv simulation_objects.csv storage.csv",
    # A start's energy is like other start-up costs, and nothing in the file says what the limit on inflow means
    "storage.csv": "startenergy inflowlimit* ratingmva",
    "pointers": "REAL_TIME* *Reserve* *PMin?MW *Natural_Inflow",
}
PRAS = dict.fromkeys(("generators", "lines", "storages", "generatorstorages", "demandresponses"), "category")
MATPOWER = (
    "version baseMVA gencost dclinecost areas gentype genfuel *_name *_names *_geo* dcpol success f et om x mu var"
)
PSSE = "system-wide* area* impedance* multi-section* zone* inter-area* owner* switched*"

PANDAPOWER_TABLES = "res_* _* *_cost measurement group *_geodata *characteristic* *_capability_* svc ssc bus_dc"
PANDAPOWER = (
    f"{_LABELS} geo zone* origin_* vn_* vm_* *_vm_pu va_* q_* q?_mvar *_q_*mvar q_?_mvar *_q_capability_* "
    "reactive_* curve_* min_p_mw const_* sn_mva sn_?_mva slack_weight current_source cos_phi* lrc_pu "
    "rx* r0* x0* c0* g0* k *_sc_* *ohm* c_nf* g_us* length_km endtemp* alpha temperature* vk* pfe_kw i0_* "
    "shift_* tap* vector_group mag0* si0* ?[ft][ft]_pu [gb][ft]_pu "
    "efficiency_n_percent xdss_pu pg_percent power_station_* oltc pt_percent step* max_step wye"
)

PYPSA_COMPONENTS = "carriers shapes sub_networks line_types transformer_types"
PYPSA = (
    "type carrier unit location country control v_nom v_mag_* q_set x y r b g length terrain_factor model tap_* "
    "phase_shift num_parallel weight *_cost* discount_rate *_nom_m* *_nom_set committable min_*_time *_time_before "
    "ramp_* p_init cyclic_delay* generator sub_network"
)

NETWORKX = "name label* title color* style size width shape pos x y weight cost length description key"
